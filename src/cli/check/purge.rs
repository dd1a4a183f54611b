//! Tries the way to evict, on objects that do not exist.

use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Findings;
use crate::squid::purge::{BYTES_LOST_PER_CLR, Client, Reply, Route, SafeUrl};

pub(super) fn add_the_lines(step: &str) -> String {
    format!(
        "add the lines that `squid-lrv squid-conf {step}` prints, above your own access rules, and \
         run `squid -k reconfigure`."
    )
}

pub(super) fn check(via: Route, recent_url: Option<&[u8]>, findings: &mut Findings) {
    let method = via.method();
    let (step, port) = match via {
        Route::Drop(_) => ("drop", "http_port"),
        Route::Http(_) => ("evict", "http_port"),
        Route::Htcp(_) => ("htcp", "htcp_port"),
    };
    let reply = match via {
        Route::Drop(_) if reaches_a_server(via) => Ok(Reply::Forwarded),
        _ => try_a_site(via, recent_url),
    };
    let (what, fix) = match reply {
        Ok(Reply::Gone | Reply::GoneUnlogged | Reply::NotHeld | Reply::Taken) => {
            let better = "drop:// costs nothing: see `squid-lrv squid-conf drop`";
            let cost = match via {
                Route::Drop(_) => "and does not pass it on".to_owned(),
                Route::Http(_) => format!("at the cost of a DNS query for each. {better}"),
                Route::Htcp(_) => format!(
                    "and loses {BYTES_LOST_PER_CLR} bytes of memory to each until it restarts. \
                     {better}"
                ),
            };
            return findings.fine(format!("Squid accepts {method} at {via}, {cost}."));
        }
        Ok(Reply::Forwarded) => (
            format!("Unsafe: {method} does not end at {via}, so it could reach an origin."),
            format!("give Squid's own {port} in --purge-via, and {}", add_the_lines(step)),
        ),
        Ok(Reply::Refused(status)) => {
            (format!("{method} is denied at {via} (status {status})."), add_the_lines(step))
        }
        Ok(Reply::Unanswered) => (
            format!("{method} is denied at {via}, or answered from another address."),
            add_the_lines(step),
        ),
        Err(error) => (
            format!("Cannot send {method} to {via}: {error}."),
            format!("start Squid, and give the address of its {port} in --purge-via."),
        ),
    };
    findings.problem(what, fix);
}

/// Purges a URL of a server of our own, so that no other hears of it if Squid does pass it on.
fn reaches_a_server(via: Route) -> bool {
    let Ok(server) = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)) else { return false };
    let Ok(address) = server.set_nonblocking(true).and(server.local_addr()) else { return false };
    let is_over = AtomicBool::new(false);
    let listen = || {
        while !is_over.load(Relaxed) {
            if let Ok((mut stream, _)) = server.accept() {
                let _ = stream.write_all(b"HTTP/1.1 501 Not Implemented\r\n\r\n");
                return true;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        false
    };
    std::thread::scope(|scope| {
        let listener = scope.spawn(listen);
        let reply = send(via, format!("http://{address}/squid-lrv-check").as_bytes());
        is_over.store(true, Relaxed);
        listener.join().unwrap_or(false) || matches!(reply, Ok(Reply::Forwarded))
    })
}

/// The site is one in use, since ACLs may deny any other.
fn try_a_site(via: Route, recent_url: Option<&[u8]>) -> io::Result<Reply> {
    let site = |url: &[u8]| url.split(|&byte| byte == b'/').take(3).collect::<Vec<_>>().join(&b'/');
    let url = recent_url.map(|url| [&site(url), &b"/squid-lrv-check"[..]].concat());
    let url = url.filter(|url| SafeUrl::of(url).is_some());
    send(via, url.as_deref().unwrap_or(b"http://squid-lrv.invalid/squid-lrv-check"))
}

fn send(via: Route, url: &[u8]) -> io::Result<Reply> {
    let url = SafeUrl::of(url).ok_or(io::ErrorKind::InvalidInput)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(Client::new(via).purge(url))
}
