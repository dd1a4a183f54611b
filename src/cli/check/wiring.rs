//! Whether squid.conf asks the helper in the one way that is safe.

use std::path::PathBuf;

use super::{Findings, acls, allows, check_default, named, place, tests};
use crate::squid::conf::{Directive, SquidConf};
use crate::squid::helper::{NOTE, OLD_NOTE};
use crate::squid::wiring::{SYSTEM_SOCKET, helper_program, skipped_rule};

const COPY_THE_LINES: &str = "use the lines that `squid-lrv squid-conf admit` prints.";

/// The `external_acl_type` line that starts our helper.
pub(super) struct Wiring<'a> {
    line: &'a Directive,
    /// The words between its name and the program: options, and then the format.
    settings: &'a [String],
    pub binary: PathBuf,
    pub socket: PathBuf,
    /// The note that the helper answers in.
    note: &'a str,
}

impl<'a> Wiring<'a> {
    pub fn find(squid: &'a SquidConf) -> Option<Self> {
        named(squid, "external_acl_type").find_map(|line| {
            let at = helper_program(line)?;
            let (program, settings) = (&line.args[at], &line.args[1..at]);
            let value = |name: &str| {
                let mut flags = line.args[at + 1..].iter().flat_map(|arg| arg.splitn(2, '='));
                flags.find(|&flag| flag == name).and_then(|_| flags.next())
            };
            let (socket, note) = (value("--socket"), value("--note").unwrap_or(OLD_NOTE));
            let socket = socket.unwrap_or(SYSTEM_SOCKET).into();
            Some(Self { line, settings, binary: program.into(), socket, note })
        })
    }

    pub fn check(&self, squid: &SquidConf, findings: &mut Findings) {
        let before = findings.problems;
        self.check_settings(findings);
        self.check_rules(squid, findings);
        check_order(squid, findings);
        self.check_note(squid, findings);
        if findings.problems == before {
            findings.fine(format!("The helper is wired safely ({}).", place(self.line)));
        }
    }

    fn option(&self, name: &str) -> Option<u64> {
        let mut pairs = self.settings.iter().filter_map(|word| word.split_once('='));
        pairs.rfind(|(key, _)| *key == name)?.1.parse().ok()
    }

    fn check_settings(&self, findings: &mut Findings) {
        let at = place(self.line);
        if self.option("children-startup").unwrap_or(0) > 0 {
            findings.problem(
                format!(
                    "{at}: unsafe: with children-startup, a helper that dies twice kills Squid."
                ),
                "set children-startup=0.",
            );
        }
        let ttl = self.option("ttl").unwrap_or(3600);
        if ttl > 0 && self.option("cache") != Some(0) {
            findings.problem(
                format!(
                    "{at}: Squid reuses a refusal for {ttl} seconds, and so stores too little."
                ),
                "set ttl=0 negative_ttl=0 cache=0.",
            );
        }
        if self.option("concurrency").unwrap_or(0) == 0 {
            findings.warn(
                format!("{at}: without concurrency, requests queue for the helper one by one."),
                "set concurrency=256 queue-size=4096.",
            );
        }
        if self.settings.iter().find(|word| word.starts_with('%')).is_none_or(|it| it != "%#>ru") {
            findings.problem(
                format!("{at}: the helper is not given the URL as the log spells it."),
                "make the format %#>ru.",
            );
        }
    }

    fn check_note(&self, squid: &SquidConf, findings: &mut Findings) {
        if self.note == OLD_NOTE {
            findings.warn(
                format!(
                    "{}: Squid 6 and 7 add a warning to cache.log for every GET, because the \
                     helper's note is named `{OLD_NOTE}`.",
                    place(self.line)
                ),
                format!(
                    "add `--note {NOTE}` to the end of this line, and write `{NOTE}` for \
                     `{OLD_NOTE}` in the `note` ACL and in any logformat."
                ),
            );
        }
        let (ours, other) = (self.note, if self.note == NOTE { OLD_NOTE } else { NOTE });
        let code = format!("{{{other}}}note");
        for format in named(squid, "logformat") {
            if format.args.iter().any(|arg| arg.contains(&code)) {
                findings.warn(
                    format!("{}: this logs a note that the helper does not set.", place(format)),
                    format!("write `{{{ours}}}note` for `{code}`."),
                );
            }
        }
    }

    fn check_rules(&self, squid: &SquidConf, findings: &mut Findings) {
        let asks = acls(squid, "external", |values| values.first() == self.line.args.first());
        let is_ours = |key: &String| key == NOTE || key == OLD_NOTE;
        let notes = acls(squid, "note", |values| values.first().is_some_and(is_ours));
        let rules = squid.directives.iter().filter(|directive| directive.name != "acl");
        for rule in rules.filter(|rule| tests(rule, &asks) || tests(rule, &notes)) {
            let never_matches = rule.args.last().is_some_and(|last| last == "!all");
            let harm = match rule.name.as_str() {
                "http_access" | "adapted_http_access" | "http_reply_access" | "miss_access" => {
                    "a helper that fails gives users a 403"
                }
                "cache" | "send_hit" if !never_matches => "it also stops hits being served",
                "store_miss" if tests(rule, &asks) => "it cannot wait, so nothing is stored",
                _ => continue,
            };
            let (at, name) = (place(rule), &rule.name);
            findings.problem(
                format!("{at}: unsafe use of the helper in {name}: {harm}."),
                COPY_THE_LINES,
            );
        }

        let refusals = acls(squid, "note", |values| values == [self.note, "no"]);
        let unheeded = format!("No `store_miss deny` rule acts on the note `{} no`", self.note);
        let steps = [
            ("cache", &asks, "No `cache` rule asks the helper"),
            ("store_miss", &refusals, &*unheeded),
        ];
        for (name, acls, missing) in steps {
            let ours = |rule: &Directive| tests(rule, acls) && (name == "cache" || !allows(rule));
            if !named(squid, name).any(ours) {
                findings.problem(format!("{missing}, so it has no effect."), COPY_THE_LINES);
            } else if let Some(earlier) =
                named(squid, name).take_while(|it| !ours(it)).find(|it| allows(it))
            {
                let fix = match &earlier.args[1..] {
                    theirs if name == "cache" && theirs != ["all"] => format!(
                        "put `cache deny lrv_get {} lrv_ask !all` just above it.",
                        theirs.join(" ")
                    ),
                    _ => format!("move the helper's `{name}` line just above it."),
                };
                findings.problem_if(
                    earlier.args[1..] == ["all"],
                    format!(
                        "{}: what this `{name} allow` matches bypasses the helper.",
                        place(earlier)
                    ),
                    fix,
                );
            }
        }
        check_default(squid, "cache", &asks, findings);
        check_default(squid, "store_miss", &refusals, findings);
    }
}

fn check_order(squid: &SquidConf, findings: &mut Findings) {
    let Some((ours, theirs)) = skipped_rule(&squid.directives) else { return };
    let is_allow = |rule: &&Directive| allows(rule) && rule.args[1..] != ["all"];
    let fix = match named(squid, "cache").find(is_allow).map(|rule| rule.args[1..].join(" ")) {
        Some(acls) => format!(
            "ask only about what you allow: take that line out, and put `cache deny lrv_get {acls} \
             lrv_ask !all` just above `cache allow {acls}`."
        ),
        None => {
            "move the helper's lines below your last `cache deny`. If they are in conf.d, move \
                 the file out, and `include` it at the end of squid.conf."
                .to_owned()
        }
    };
    findings.problem(
        format!(
            "{}: unsafe: if the helper fails, Squid skips `cache {}` and stores what that keeps \
             out, since the helper is asked first ({}).",
            place(theirs),
            theirs.args.join(" "),
            place(ours),
        ),
        fix,
    );
}
