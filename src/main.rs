fn main() -> std::process::ExitCode {
    squid_lrv::main()
}
