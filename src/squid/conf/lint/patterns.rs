//! `refresh_pattern` lines that are never reached, or whose options are unsafe or gone.

use std::collections::HashMap;

use super::{Found, LEAK, place};
use crate::squid::conf::{Directive, named};
use crate::squid::regex::Expression;

/// How many patterns of plain text the later ones are compared with.
const MAX_COMPARED: usize = 100;

/// Squid 4 and later only warn of these.
const OBSOLETE: [&str; 3] = ["ignore-no-cache", "ignore-must-revalidate", "ignore-auth"];

const UNSAFE: [&str; 2] = ["ignore-private", "ignore-no-store"];

pub(super) fn check(view: &[Directive], found: &mut Found) {
    let (mut catch_all, mut by_text, mut plain) = (None, HashMap::new(), Vec::new());
    let mut minor = Found(Vec::new());
    for line in named(view, "refresh_pattern") {
        let flag = line.args.first().filter(|it| matches!(it.as_str(), "-i" | "+i"));
        let [text, rest @ ..] = &line.args[usize::from(flag.is_some())..] else { continue };
        let Some(pattern) = Expression::posix(text, flag.is_some_and(|it| it == "-i")) else {
            continue;
        };
        let (first, same) = by_text.entry(text).or_insert((line, pattern.clone()));
        let is_repeat = !std::ptr::eq(*first, line) && same.repeats(&pattern);
        let covering = || pattern.covered_by(plain.iter().map(|(_, it)| it)).map(|at| plain[at].0);
        let hiding: Option<&Directive> =
            catch_all.or(is_repeat.then_some(*first)).or_else(covering);
        if let Some(earlier) = hiding {
            let own = &line.args[line.args.len() - rest.len()..];
            let what = if catch_all.is_some() { "every URL" } else { "all that it does" };
            // It does no harm if the earlier line has the same effect.
            if earlier.args.len() > own.len() + 2 || !earlier.args.ends_with(own) {
                let is_bold = rest.first().is_some_and(|min| min != "0")
                    || rest.iter().any(|it| UNSAFE.contains(&it.as_str()));
                let remedy = match is_bold {
                    true => {
                        "take it out, or move it up if all that it matches is the same for everyone"
                    }
                    false => "move it above that line",
                };
                let text = format!(
                    "Squid never uses this refresh_pattern, since {} comes first and matches {what}: \
                     {remedy}",
                    place(earlier, line)
                );
                minor.add(line, text);
            }
            continue;
        }
        if pattern.matches_all() {
            catch_all = Some(line);
        } else if plain.len() < MAX_COMPARED {
            plain.extend(pattern.keywords().map(|keywords| (line, keywords)));
        }
        let has = |option: &&str| rest.iter().any(|word| word == option);
        let unsafe_ones = Vec::from_iter(UNSAFE.into_iter().filter(has));
        if !unsafe_ones.is_empty() {
            let text = format!(
                "with {}, Squid stores what the origin forbids, and can give {LEAK}: \
                 take that out, unless the pattern matches only public files",
                unsafe_ones.join(" and ")
            );
            found.add(line, text);
        } else if pattern.matches_all() && rest.first().is_some_and(|min| min != "0") {
            let text = format!(
                "this minimum holds for every URL, so Squid can give {LEAK} where the origin sends \
                 no Cache-Control: make it 0, and give static files a pattern of their own"
            );
            found.add(line, text);
        }
        // No remedy is given: to mend it would put its minimum on a whole site's pages.
        if text.contains("//*.") || text.contains(r"\/\/*.") {
            minor.add(
                line,
                "in a regular expression `//*.` is no wildcard, and matches no subdomain",
            );
        }
        let gone = Vec::from_iter(OBSOLETE.into_iter().filter(has));
        if !gone.is_empty() {
            minor.add(line, format!("from Squid 4 on, {} has no effect", gone.join(" or ")));
        }
        let overrides = ["override-expire", "override-lastmod"].into_iter().find(has);
        if let Some(option) = overrides.filter(|_| rest.first().is_some_and(|min| min == "0")) {
            minor.add(line, format!("{option} only enforces the minimum, so at 0 it does nothing"));
        }
        let minutes = |at: usize| line.integer(line.args.len() - rest.len() + at).ok();
        if minutes(0).zip(minutes(2)).is_some_and(|(min, max)| min > max)
            && !has(&"override-expire")
        {
            let text = "the minimum is over the maximum, so a reply with no lifetime of its own goes \
                        stale at the maximum";
            minor.add(line, text);
        }
    }
    found.0.append(&mut minor.0);
}
