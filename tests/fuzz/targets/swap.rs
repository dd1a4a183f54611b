#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| squid_lrv::fuzz::swap(bytes));
