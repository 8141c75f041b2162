fn main() -> std::process::ExitCode {
    fitmpi::program()
}
