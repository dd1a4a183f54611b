//! `squid-lrv check`: tries a set-up, and says what is wrong and how to fix it.

mod admission;
mod eviction;
mod logs;
mod purge;
mod swap;
mod user;
mod wiring;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use crate::config::options::Options;
use crate::policy::registry::Registry;
use crate::squid::conf::{self, Directive, Instance, SquidConf};

/// Where the package puts the TOML file.
const SYSTEM_CONFIG: &str = "/etc/squid-lrv/squid-lrv.toml";

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The TOML file of `run` [default: /etc/squid-lrv/squid-lrv.toml, unless a flag names the logs]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,

    #[command(flatten)]
    options: Options,
}

/// What has been found so far.
#[derive(Default)]
struct Findings {
    text: String,
    problems: usize,
}

impl Findings {
    fn fine(&mut self, what: impl Display) {
        self.add("ok", what, "");
    }

    /// It works, but less well than it could.
    fn warn(&mut self, what: impl Display, fix: impl Display) {
        self.add("warning", what, fix);
    }

    /// It does not work, or may harm Squid.
    fn problem(&mut self, what: impl Display, fix: impl Display) {
        self.problems += 1;
        self.add("PROBLEM", what, fix);
    }

    fn problem_if(&mut self, matters: bool, what: impl Display, fix: impl Display) {
        if matters { self.problem(what, fix) } else { self.warn(what, fix) }
    }

    fn add(&mut self, level: &str, what: impl Display, fix: impl Display) {
        self.text += &format!("{level:<8} {what}\n");
        for (index, line) in fix.to_string().lines().enumerate() {
            let lead = if index == 0 { "Fix:" } else { "" };
            self.text += &format!("{:<8} {lead:<4} {line}\n", "");
        }
    }
}

pub(super) fn run(args: Args, registry: &Registry) -> Result<()> {
    let Args { mut config, mut options } = args;
    if config.is_none() && options.squid_conf.is_none() && options.access_log.is_empty() {
        match Path::new(SYSTEM_CONFIG).exists() {
            true => config = Some(SYSTEM_CONFIG.into()),
            false => options.squid_conf = Some(conf::DEFAULT_PATH.into()),
        }
    }
    // The warnings that this logs are among the findings.
    let settings =
        tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
            options.resolve(config.as_deref(), registry)
        })?;
    let logs = Vec::from_iter(settings.access_logs.iter().map(|log| log.path.clone()));
    let instance = Instance { service_name: settings.service_name.as_deref(), logs: &logs };
    let squid = settings.squid_conf.as_deref().map(|path| SquidConf::read_for(path, instance));
    let squid = squid.transpose()?;

    let mut findings = Findings::default();
    match &squid {
        Some(squid) => {
            squid.warnings.iter().for_each(|warning| findings.warn(warning, ""));
            squid.profile.lint().iter().for_each(|lint| findings.warn(lint.to_string(), ""));
        }
        None => findings.warn(
            "Squid's settings are unknown, so there is no mirror and its wiring is not checked.",
            format!("give --squid-conf {}.", conf::DEFAULT_PATH),
        ),
    }
    let recent_url = logs::check(&settings, squid.as_ref(), &mut findings);
    swap::check(&settings, &mut findings);
    admission::check(&settings, squid.as_ref(), &mut findings);
    eviction::check(&settings, squid.as_ref(), recent_url.as_deref(), &mut findings);

    // The verdict is in the exit status, whether or not anyone reads this.
    let _ = io::stdout().write_all(findings.text.as_bytes());
    match findings.problems {
        0 => Ok(()),
        1 => bail!("found 1 problem"),
        count => bail!("found {count} problems"),
    }
}

fn named<'a>(squid: &'a SquidConf, name: &'a str) -> impl Iterator<Item = &'a Directive> {
    squid.directives.iter().filter(move |directive| directive.name == name)
}

/// The names of the ACLs of a type whose values satisfy `wanted`.
fn acls<'a>(squid: &'a SquidConf, kind: &str, wanted: impl Fn(&[String]) -> bool) -> Vec<&'a str> {
    let matching = named(squid, "acl").filter_map(|acl| match &acl.args[..] {
        [name, its_kind, values @ ..] if its_kind == kind && wanted(values) => Some(name.as_str()),
        _ => None,
    });
    matching.collect()
}

/// Whether a rule tests one of these ACLs, negated or not.
fn tests(rule: &Directive, acls: &[&str]) -> bool {
    rule.args.iter().skip(1).any(|arg| acls.contains(&arg.trim_start_matches('!')))
}

/// A request that matches no rule gets the opposite of the last, which one of `ours` may now be.
fn check_default(squid: &SquidConf, name: &str, ours: &[&str], findings: &mut Findings) {
    let last = named(squid, name).last().filter(|last| tests(last, ours));
    let theirs = named(squid, name).filter(|rule| !tests(rule, ours)).last();
    if let Some(last) = last.filter(|&last| allows(last) != theirs.is_some_and(allows)) {
        let usual = if allows(last) { "allow" } else { "deny" };
        findings.problem(
            format!(
                "{}: unsafe: as the last `{name}` rule, it reverses what happens to requests that \
                 match none.",
                place(last)
            ),
            format!("add `{name} {usual} all` after it."),
        );
    }
}

fn allows(rule: &Directive) -> bool {
    rule.args.first().is_some_and(|action| action == "allow")
}

fn place(directive: &Directive) -> String {
    format!("{}, line {}", directive.file.display(), directive.line)
}
