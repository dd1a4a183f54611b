//! The lines between Squid and its helper: `[CHANNEL] URL -` and `[CHANNEL] OK admit_=yes`.

use std::io::Write;

use super::log::url;
use crate::tail::splitter::Line;

/// Squid before version 6 cuts a log line at 8 KB, and a line may hold a referrer too.
pub(crate) const MAX_LOGGED_URL_BYTES: usize = 4096;

/// The note that carries the answer. Squid 6 and 7 warn in cache.log of every reply with a note
/// whose name does not end in an underscore.
pub(crate) const NOTE: &str = "admit_";
/// The note of a helper that is started without `--note`, as the first wiring started it.
pub(crate) const OLD_NOTE: &str = "admit";

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Question {
    pub channel: Option<u64>,
    /// As the log spells it, and a single word. `None` if there is nothing to ask the daemon.
    pub url: Option<Vec<u8>>,
}

impl Question {
    /// Any line is a question, since Squid waits for a reply to each.
    pub fn parse(line: Line<'_>) -> Self {
        let (Line::Whole(text) | Line::TooLong(text)) = line;
        let mut words = text.split(|&byte| byte == b' ').filter(|word| !word.is_empty()).peekable();
        let channel = words.peek().and_then(|word| str::from_utf8(word).ok()?.parse().ok());
        let url = words.nth(channel.is_some().into()).map(url::from_helper).filter(|url| {
            matches!(line, Line::Whole(_))
                && url.len() <= MAX_LOGGED_URL_BYTES
                && memchr::memmem::find(url, b"://").is_some()
                && url.iter().all(|&byte| byte > b' ')
        });
        Self { channel, url }
    }
}

/// Always `OK`: the note decides, so that no reply of ours can deny a request.
pub(crate) fn write_reply(channel: Option<u64>, note: &str, admit: bool, out: &mut Vec<u8>) {
    if let Some(channel) = channel {
        let _ = write!(out, "{channel} ");
    }
    for part in ["OK ", note, if admit { "=yes\n" } else { "=no\n" }] {
        out.extend_from_slice(part.as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::daemon::socket::protocol::Command;

    #[test]
    fn the_channel_is_optional() {
        let url = Some(b"http://h/~a%20b".to_vec());
        let parse = |line| Question::parse(Line::Whole(line));
        assert_eq!(
            parse(b"7 http://h/%7Ea%2520b -"),
            Question { channel: Some(7), url: url.clone() }
        );
        assert_eq!(parse(b"http://h/%7Ea%2520b -"), Question { channel: None, url });
        assert_eq!(parse(b"7 - -"), Question { channel: Some(7), url: None });
    }

    proptest! {
        #![proptest_config(crate::daemon::socket::seeded(1000))]

        #[test]
        fn any_url_makes_one_request_or_none(
            channel in any::<u64>(),
            path in prop::collection::vec(
                prop_oneof![
                    any::<u8>().prop_map(|byte| vec![byte]),
                    any::<u8>().prop_map(|byte| format!("%{byte:02X}").into_bytes()),
                    prop::sample::select(&["%0A", "%20", "%09", "%"][..]).prop_map(Vec::from),
                ],
                0..6,
            ),
        ) {
            let line = [format!("{channel} http://h/").as_bytes(), &path.concat(), b" -"].concat();
            let question = Question::parse(Line::Whole(&line));
            prop_assert_eq!(question.channel, Some(channel));
            if let Some(url) = &question.url {
                prop_assert!(!url.contains(&b'\n'));
                let request = [b"ADMIT ", &url[..]].concat();
                let parsed = Command::parse(Line::Whole(&request));
                prop_assert_eq!(parsed, Ok(Command::Admit { url, size: None }));
            }
        }
    }
}
