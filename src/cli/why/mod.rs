//! `squid-lrv why URL`: walks one URL through squid.conf and the logs, and on request the proxy.
//!
//! Every cause is the diagnosis's own. This command only finds the line or header behind it.

mod answer;
mod fetch;
mod judge;
mod logged;
mod target;
mod walk;

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};

use self::answer::{Answer, Source};
use self::fetch::Fetch;
use self::judge::{Finding, Judge};
use self::logged::Logged;
use self::target::Target;
use super::logs::Logs;
use crate::diagnosis::Cause;
use crate::report::json::inert;
use crate::squid::conf::DEFAULT_PATH;
use crate::squid::model::Model;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    /// For people
    Table,
    /// The same, with `cause` and `evidence`
    Json,
}

#[derive(Debug, clap::Args)]
#[command(
    mut_arg("files", |files| files.required_unless_present("url").help(FILES)),
    mut_arg("swap_state", |flag| flag.hide(true))
)]
pub(super) struct Args {
    /// The whole URL, as a client asks for it
    url: String,

    #[command(flatten)]
    logs: Logs,

    #[command(flatten)]
    fetch: Fetch,

    /// How to print the answer
    #[arg(long, value_enum, default_value_t = Format::Table)]
    format: Format,
}

const FILES: &str = "Access logs, plain or compressed [default: those that squid.conf names]";

pub(super) fn run(mut args: Args) -> Result<()> {
    let target = Target::parse(&args.url)?;
    let request = args.fetch.request(&target)?;
    let logs = &mut args.logs;
    let names_logs = !logs.files.is_empty();
    if !names_logs && logs.squid_conf.is_none() && request.is_none() {
        if !Path::new(DEFAULT_PATH).exists() {
            bail!("there is nothing to go by: give access logs, --squid-conf or --fetch");
        }
        logs.squid_conf = Some(DEFAULT_PATH.into());
    }
    // The proxy that is asked need not be this machine's.
    let squid = if names_logs || logs.squid_conf.is_some() { logs.look_for_squid()? } else { None };
    let today = squid.as_ref().map(|squid| Arc::new(Model::of(&squid.profile)));
    let today = today.as_ref();

    let read = || logged::read(logs.open(squid.as_ref(), true, false)?, &target, today);
    let logged = match (!logs.files.is_empty()).then(read).transpose() {
        Err(error) if !names_logs => {
            tracing::warn!("going on without the logs: {error:#}");
            None
        }
        read => read?,
    };
    let is_decrypted = today.is_some_and(|today| walk::decrypts(today))
        || logged.as_ref().is_some_and(Logged::has_requests);
    let is_tunnelled = target.is_https() && !is_decrypted;
    let replies = match request {
        Some(_) if is_tunnelled => {
            tracing::warn!(
                "nothing is sent: no squid.conf or log shows that this Squid reads HTTPS"
            );
            Vec::new()
        }
        Some(request) => request.send_twice()?,
        None => Vec::new(),
    };

    let mut answer = Answer::new(&target, today.map(|it| &**it), logged, replies);
    if is_tunnelled {
        let source = if today.is_some() { Source::SquidConf } else { Source::Url };
        answer.misses(source, Judge::new(today).tunnel(&target));
    } else {
        decide(&mut answer, &target, today, &args.fetch);
    }
    let text = match args.format {
        Format::Table => answer.text(),
        Format::Json => inert(&serde_json::to_string_pretty(&answer)?) + "\n",
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

/// What the proxy did just now outranks the logs, and the logs outrank squid.conf.
fn decide(answer: &mut Answer<'_>, target: &Target, today: Option<&Arc<Model>>, fetch: &Fetch) {
    let in_logs = answer.logs.as_ref().and_then(Logged::finding);
    if let [first, second] = &answer.fetch[..] {
        let found =
            Judge::new(today).replies(target, &fetch.log_lines(target, [first, second]), second);
        let is_cut_short = !first.is_whole;
        // Two requests from one client say nothing of what other clients do, or of what time does.
        let in_logs = in_logs.filter(|it| found.is_some() || !is_same_for_all(it.loss.cause));
        let is_hidden = |it: &Finding| it.loss.cause == Cause::NeverHits || it.loss.is_doubtful;
        match (found, in_logs) {
            (Some(found), _) if is_cut_short && !is_plain_to_see(found.loss.cause) => {
                answer.cannot_tell_from_a_part();
            }
            (Some(found), _)
                if is_hidden(&found)
                    && second.fields.get("Vary").is_some()
                    && today.is_some_and(|it| it.profile.shares_only_memory()) =>
            {
                answer.misses_in_shared_memory();
            }
            // A full memory cache drops a newcomer at once, if no disk takes its size.
            (Some(found), Some(logged))
                if is_hidden(&found)
                    && matches!(logged.loss.cause, Cause::TooSmall | Cause::TooLarge) =>
            {
                answer.misses(Source::Logs, Some(logged));
            }
            (Some(found), _) => answer.misses(Source::Fetch, Some(found)),
            (None, logged)
                if second.varies_by_client() && logged.as_ref().is_none_or(is_hidden) =>
            {
                answer.misses(Source::Fetch, Judge::new(today).other_variant(target));
            }
            (None, Some(found)) => answer.misses(Source::Logs, Some(found)),
            (None, None) => answer.hits(Source::Fetch),
        }
        return;
    }
    let logged = answer.logs.as_ref();
    let (latest, has_hits) =
        (logged.and_then(Logged::latest), logged.is_some_and(|it| it.hits > 0));
    let if_repeated =
        Judge::new(today).repeat(target, latest).filter(|it| is_plain_to_see(it.loss.cause));
    match (in_logs, if_repeated) {
        (Some(found), _) if found.loss.cause != Cause::FirstRequest => {
            answer.misses(Source::Logs, Some(found))
        }
        _ if has_hits => answer.hits(Source::Logs),
        (found, Some(repeat)) => {
            let is_by_rule = found.is_none() || repeat.loss.cause == Cause::Denied;
            answer.misses(if is_by_rule { Source::SquidConf } else { Source::Logs }, Some(repeat));
        }
        (found, None) => answer.misses(Source::Logs, found),
    }
}

/// Whether one request and the head of its reply show this cause.
fn is_plain_to_see(cause: Cause) -> bool {
    use Cause::*;
    matches!(cause, Denied | TooLarge | TooSmall | Uncacheable | Authorization | Reloads | Ranges)
}

/// Whether a hit just now shows that this cause is past.
fn is_same_for_all(cause: Cause) -> bool {
    use Cause::*;
    matches!(cause, FirstRequest | Denied | TooLarge | Uncacheable)
}
