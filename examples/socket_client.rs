//! Asks a running daemon about some URLs, and for its next victim.
//!
//!     cargo run --example socket_client /run/squid-lrv/lrv.sock http://example.org/a.js

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use anyhow::{Context, Result};

fn main() -> Result<()> {
    let mut args = std::env::args().skip(1);
    let path = args.next().context("usage: socket_client SOCKET URL...")?;
    let stream = UnixStream::connect(&path).with_context(|| format!("cannot connect to {path}"))?;
    let mut replies = BufReader::new(&stream).lines();
    let mut ask = |request: &str| -> Result<String> {
        (&stream).write_all(format!("{request}\n").as_bytes())?;
        Ok(replies.next().context("the daemon closed the connection")??)
    };

    for url in args {
        println!("{url}: {}", ask(&format!("ADMIT {url}"))?);
    }
    let victims: serde_json::Value = serde_json::from_str(&ask("VICTIMS 1")?)?;
    if let Some(url) = victims[0]["url"].as_str() {
        println!("next victim: {url} ({} bytes)", victims[0]["size"]);
    }
    Ok(())
}
