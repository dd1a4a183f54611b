//! `status`, `admit`, `victims` and `explain`: the clients of the socket.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;

use crate::config::places;
use crate::daemon::socket;
use crate::daemon::socket::protocol::{DEFAULT_VICTIMS, Explained, ListedVictim};
use crate::units::{format_bytes, parse_bytes};

const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
pub(super) struct Socket {
    /// The daemon's socket [default: /run/squid-lrv/lrv.sock, or your own daemon's]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// For people
    Table,
    /// The daemon's reply as it is
    Json,
}

#[derive(Debug, clap::Args)]
pub(super) struct Client {
    #[command(flatten)]
    socket: Socket,

    /// How to print the reply
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
}

#[derive(Debug, clap::Args)]
pub(super) struct AdmitArgs {
    /// The whole URL, as a client would ask for it
    url: OsString,

    /// The object's size, if it is known
    #[arg(value_parser = parse_bytes)]
    size: Option<u64>,

    #[command(flatten)]
    socket: Socket,
}

#[derive(Debug, clap::Args)]
pub(super) struct VictimsArgs {
    /// How many to list
    #[arg(value_name = "N", default_value_t = DEFAULT_VICTIMS)]
    count: usize,

    #[command(flatten)]
    client: Client,
}

#[derive(Debug, clap::Args)]
pub(super) struct ExplainArgs {
    /// The whole URL, as a client would ask for it
    url: OsString,

    #[command(flatten)]
    client: Client,
}

pub(super) fn status(client: &Client) -> Result<()> {
    let request: &[u8] = if client.format == Format::Json { b"STATUS" } else { b"SUMMARY" };
    client.show(request, |text: String| {
        text.replace(|character: char| character.is_control() && character != '\n', "\u{fffd}")
    })
}

pub(super) fn admit(args: &AdmitArgs) -> Result<()> {
    let size = args.size.map(|size| format!(" {size}")).unwrap_or_default();
    let reply = args.socket.ask(&[b"ADMIT ", one_word(&args.url)?, size.as_bytes()].concat())?;
    Ok(writeln!(io::stdout(), "{reply}")?)
}

pub(super) fn victims(args: &VictimsArgs) -> Result<()> {
    args.client.show(format!("VICTIMS {}", args.count).as_bytes(), |victims: Vec<ListedVictim>| {
        let header = format!("{:>10}  {:>8}  URL\n", "value", "size");
        victims.iter().fold(header, |text, ListedVictim { url, size, value }| {
            text + &format!("{:>10}  {:>8}  {url}\n", figure(*value), format_bytes(*size))
        })
    })
}

pub(super) fn explain(args: &ExplainArgs) -> Result<()> {
    args.client.show(&[b"EXPLAIN ", one_word(&args.url)?].concat(), |reply: Explained| {
        let Explained { url, object, decision, reason, meaning } = reply;
        let rows = [
            ("url", Some(url)),
            ("state", Some(object.state)),
            ("count", Some(object.count.to_string())),
            ("age", object.age.map(|seconds| format!("{seconds:.0} s"))),
            ("size", object.size.map(format_bytes)),
            ("class", object.class),
            ("value", object.value.map(figure)),
            ("policy", object.policy_reason),
            ("decision", Some(format!("{decision} {reason} ({meaning})"))),
        ];
        rows.into_iter()
            .filter_map(|(name, value)| Some(format!("{name:<9} {}\n", value?)))
            .collect()
    })
}

/// Each policy has a scale of its own.
fn figure(value: f64) -> String {
    match value.abs() {
        _ if value.fract() == 0.0 => format!("{value}"),
        0.01..1e5 => format!("{value:.4}"),
        _ => format!("{value:.3e}"),
    }
}

fn one_word(url: &OsStr) -> Result<&[u8]> {
    if url.is_empty() || url.as_bytes().iter().any(u8::is_ascii_whitespace) {
        bail!("{url:?} is not a URL: it must be one word, with any space written as %20");
    }
    Ok(url.as_bytes())
}

impl Client {
    fn show<T: DeserializeOwned>(&self, request: &[u8], table: impl Fn(T) -> String) -> Result<()> {
        let reply = self.socket.ask(request)?;
        let text =
            match self.format {
                Format::Json => reply + "\n",
                Format::Table => table(serde_json::from_str(&reply).context(
                    "the daemon's reply is not as expected: restart it after an upgrade",
                )?),
            };
        Ok(io::stdout().write_all(text.as_bytes())?)
    }
}

impl Socket {
    fn ask(&self, request: &[u8]) -> Result<String> {
        ask(&self.socket.clone().unwrap_or_else(places::socket_to_ask), request)
    }
}

/// One request, and its reply. `ERR` is an error.
pub(super) fn ask(path: &Path, request: &[u8]) -> Result<String> {
    let exchange = || -> io::Result<String> {
        let mut stream = socket::connect(path)?;
        stream.set_nonblocking(false)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        // A daemon that turns us away has said why before it closed.
        let _ = stream.write_all(&[request, b"\n"].concat());
        BufReader::new(stream).lines().next().ok_or(ErrorKind::UnexpectedEof)?
    };
    let reply = exchange().map_err(|error| {
        let problem = match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                "no daemon is listening there; start one, or name its socket with --socket".into()
            }
            ErrorKind::PermissionDenied => "permission denied; join its group, or use sudo".into(),
            ErrorKind::WouldBlock | ErrorKind::TimedOut => "the daemon does not answer".into(),
            _ => error.to_string(),
        };
        anyhow!("cannot ask {}: {problem}", path.display())
    })?;
    match reply.strip_prefix("ERR ") {
        Some(message) => bail!("the daemon refuses: {message}"),
        None => Ok(reply),
    }
}
