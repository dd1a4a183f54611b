//! The lines that join Squid to us. The files in `config/` are their one source.

pub(crate) const STORE_LOG_LINES: &str = include_str!("../../config/squid-watch.conf");
pub(crate) const PURGE_LINES: &str = include_str!("../../config/squid-evict.conf");
pub(crate) const HTCP_LINES: &str = include_str!("../../config/squid-htcp.conf");
pub(crate) const DEDICATED_LOG_LINES: &str = include_str!("../../config/squid-log.conf");
const ADMISSION_LINES: &str = include_str!("../../config/squid-admit.conf");

/// Where the package puts the program.
pub(crate) const SYSTEM_BINARY: &str = "/usr/bin/squid-lrv";

pub(crate) const SYSTEM_SOCKET: &str = "/run/squid-lrv/lrv.sock";

pub(crate) fn admission_lines(binary: &str, socket: &str) -> String {
    let command = |binary, socket| format!("{binary} helper --socket {socket}");
    ADMISSION_LINES.replace(&command(SYSTEM_BINARY, SYSTEM_SOCKET), &command(binary, socket))
}

#[cfg(test)]
#[test]
fn the_dedicated_log_has_the_format_that_is_recognised_unasked() {
    let line = format!("\nlogformat lrv {}\n", crate::squid::log::DEDICATED_FORMAT);
    assert!(DEDICATED_LOG_LINES.contains(&line));
}
