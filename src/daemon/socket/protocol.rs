//! The requests on the socket, and the JSON of their replies.

use serde::{Deserialize, Serialize};

use crate::live::ObjectReport;
use crate::tail::splitter::Line;

/// The longest line on the socket or from Squid, without its newline.
pub(crate) const MAX_LINE_BYTES: usize = 64 << 10;

/// The most that `VICTIMS` lists.
pub(crate) const MAX_VICTIMS: usize = 10_000;
pub(crate) const DEFAULT_VICTIMS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Command<'a> {
    Admit {
        url: &'a [u8],
        size: Option<u64>,
    },
    Explain {
        url: &'a [u8],
    },
    /// A helper says how often it has admitted for want of an answer, since it last said.
    Helper {
        fail_opens: u64,
    },
    Report(Report),
}

/// A command whose reply takes long to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Report {
    Victims(usize),
    Status,
    Summary,
}

/// The commands, as metrics name them.
pub(crate) const COMMANDS: [&str; 6] =
    ["admit", "explain", "helper", "victims", "status", "summary"];

impl<'a> Command<'a> {
    /// The error is the message of the `ERR` reply. It quotes nothing from the line.
    pub fn parse(line: Line<'a>) -> Result<Self, String> {
        let Line::Whole(line) = line else {
            return Err(format!("the line is longer than {MAX_LINE_BYTES} bytes"));
        };
        let mut words = line.split(|byte| b" \t".contains(byte)).filter(|word| !word.is_empty());
        let verb = words.next().unwrap_or_default();
        let name = COMMANDS.into_iter().find(|name| verb.eq_ignore_ascii_case(name.as_bytes()));
        let usage = |form: &str| format!("usage: {form}");
        match (name, [words.next(), words.next(), words.next()]) {
            (Some("admit"), [Some(url), None, _]) => Ok(Self::Admit { url, size: None }),
            (Some("admit"), [Some(url), Some(size), None]) => match number(size) {
                None => Err(usage("ADMIT url [size], where size is a number of bytes")),
                size => Ok(Self::Admit { url, size }),
            },
            (Some("admit"), _) => Err(usage("ADMIT url [size]")),
            (Some("explain"), [Some(url), None, _]) => Ok(Self::Explain { url }),
            (Some("explain"), _) => Err(usage("EXPLAIN url")),
            (Some("helper"), [count, more, _]) => match (count.and_then(number), more) {
                (Some(fail_opens), None) => Ok(Self::Helper { fail_opens }),
                _ => Err(usage("HELPER count")),
            },
            (Some("victims"), [count, more, _]) => {
                match (count.map_or(Some(DEFAULT_VICTIMS as u64), number), more) {
                    (Some(count), None) if count <= MAX_VICTIMS as u64 => {
                        Ok(Self::Report(Report::Victims(count as usize)))
                    }
                    _ => Err(usage(&format!("VICTIMS n, where n is at most {MAX_VICTIMS}"))),
                }
            }
            (Some("status"), [None, ..]) => Ok(Self::Report(Report::Status)),
            (Some("summary"), [None, ..]) => Ok(Self::Report(Report::Summary)),
            (Some(name), _) => Err(usage(&name.to_ascii_uppercase())),
            (None, _) => Err("unknown command: try ADMIT, VICTIMS, EXPLAIN or STATUS".to_owned()),
        }
    }

    /// Its place in [`COMMANDS`].
    pub fn index(self) -> usize {
        match self {
            Self::Admit { .. } => 0,
            Self::Explain { .. } => 1,
            Self::Helper { .. } => 2,
            Self::Report(Report::Victims(_)) => 3,
            Self::Report(Report::Status) => 4,
            Self::Report(Report::Summary) => 5,
        }
    }
}

fn number(word: &[u8]) -> Option<u64> {
    str::from_utf8(word).ok()?.parse().ok()
}

/// One item of the reply to `VICTIMS`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ListedVictim {
    pub url: String,
    pub size: u64,
    pub value: f64,
}

/// The reply to `EXPLAIN`.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Explained {
    pub url: String,
    #[serde(flatten)]
    pub object: ObjectReport,
    /// `YES` or `NO`, with the reason that `ADMIT` would give and its meaning.
    pub decision: String,
    pub reason: String,
    pub meaning: String,
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn parse(line: &[u8]) -> Result<Command<'_>, String> {
        Command::parse(Line::Whole(line))
    }

    #[test]
    fn each_command_is_counted_under_its_own_name() {
        for line in ["admit u", "Explain u", "HELPER 1", "VICTIMS", " STATUS\t", "SUMMARY"] {
            let name = COMMANDS[parse(line.as_bytes()).unwrap().index()];
            assert!(line.to_ascii_lowercase().contains(name), "{line}");
        }
    }

    #[test]
    fn wrong_arguments_get_the_usage() {
        let lines =
            ["ADMIT", "ADMIT u -1", "ADMIT u 1 2", "VICTIMS 10001", "VICTIMS x", "STATUS 1"];
        for line in lines {
            let verb = line.split(' ').next().unwrap();
            assert!(parse(line.as_bytes()).unwrap_err().starts_with(&format!("usage: {verb}")));
        }
    }

    proptest! {
        #![proptest_config(crate::daemon::socket::seeded(512))]

        #[test]
        fn a_url_of_any_bytes_comes_through(
            url in prop::collection::vec(33..=255u8, 1..40),
            size in any::<Option<u64>>(),
        ) {
            let tail = size.map(|size| format!(" {size}")).unwrap_or_default();
            let line = [b"ADMIT ", &url[..], tail.as_bytes()].concat();
            prop_assert_eq!(parse(&line), Ok(Command::Admit { url: &url, size }));
        }

        #[test]
        fn an_error_is_one_line_of_plain_text(
            verb in prop::sample::select(&["", "ADMIT ", "VICTIMS ", "HELPER ", "EXPLAIN "][..]),
            rest in prop::collection::vec(prop_oneof![any::<u8>(), Just(b' '), Just(b'9')], 0..30),
        ) {
            match parse(&[verb.as_bytes(), &rest].concat()) {
                Err(message) => prop_assert!(message.bytes().all(|byte| (32..127).contains(&byte))),
                Ok(Command::Report(Report::Victims(count))) => prop_assert!(count <= MAX_VICTIMS),
                Ok(_) => {}
            }
        }
    }
}
