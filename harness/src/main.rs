fn main() -> std::process::ExitCode {
    duacov::main()
}
