! The rows of the data are a quarter of a second apart.
function decay(p, n, out, n_out) result(status) bind(c, name="decay")
    use, intrinsic :: iso_c_binding, only: c_double, c_int, c_size_t
    implicit none
    integer(c_size_t), value :: n, n_out
    real(c_double), intent(in) :: p(n)
    real(c_double), intent(out) :: out(n_out)
    integer(c_int) :: status
    integer(c_size_t) :: row

    status = merge(0, 1, n == 3)
    if (status == 0) out = [(p(1) * exp(-p(2) * (row - 1) / 4) + p(3), row = 1, n_out)]
end function decay
