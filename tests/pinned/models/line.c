#include <stddef.h>

int line(const double *p, size_t n, double *out, size_t n_out) {
    for (size_t x = 0; x < n_out; x++) out[x] = p[0] + p[1] * x;
    return n != 2;
}
