fn main() -> std::process::ExitCode {
    squid_lrv::main(squid_lrv::Registry::standard())
}
