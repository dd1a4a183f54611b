//! A stretch of the logs: requests, the lines between them, and disk events.

use serde::{Deserialize, Serialize};

use super::{Detail, DiskChange, DiskEvent, Facts, Request};
use crate::collections::cpu;

/// Where a URL starts in [`Batch::text`], just after its length. Empty when URLs are not wanted.
///
/// It means nothing outside its batch, and is saved as the empty span of the first formats.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "(u32, u32)", into = "(u32, u32)")]
pub(crate) struct Span(u32);

impl Span {
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl From<(u32, u32)> for Span {
    fn from(_: (u32, u32)) -> Self {
        Self::default()
    }
}

impl From<Span> for (u32, u32) {
    fn from(_: Span) -> Self {
        (0, 0)
    }
}

/// Why a logged line is no request to the cache. Saved state depends on the order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum OtherKind {
    Tunnel,
    /// Refused by the proxy's access rules, or asked to log in.
    Denied,
    /// The proxy answered with an error of its own, before any lookup.
    Error,
    /// The CONNECT of a connection that was decrypted. Its requests have lines of their own.
    Bumped,
    /// No client's traffic: a purge, a peer's query, or one for the cache manager.
    Upkeep,
}

/// A logged line that is no request to the cache, and no hit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct OtherLine {
    /// How many of the batch's requests come before it.
    pub after: u32,
    pub kind: OtherKind,
    pub status: u16,
    pub time_ms: u64,
    pub bytes: u64,
    /// A tunnel's is `host:port`. Empty if the line has none.
    pub url: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Line<'a> {
    /// With its index in [`Batch::requests`].
    Request(usize, &'a Request),
    Other(&'a OtherLine),
}

/// A place in a batch, by how much of each list comes before it. The default is the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Cut {
    pub requests: usize,
    others: usize,
    disk: usize,
}

/// All in log order. Results never depend on where one batch ends.
#[derive(Clone, Debug, Default)]
pub(crate) struct Batch {
    pub requests: Vec<Request>,
    /// Between two requests, these come before the disk events.
    pub others: Vec<OtherLine>,
    pub disk: Vec<DiskEvent>,
    pub text: Vec<u8>,
    /// By index in `requests`, ascending.
    pub details: Vec<(u32, Detail)>,
}

impl Batch {
    /// Empties the batch and keeps its buffers.
    pub fn clear(&mut self) {
        self.requests.clear();
        self.others.clear();
        self.disk.clear();
        self.text.clear();
        self.details.clear();
    }

    /// Its requests, other lines and disk events together.
    pub fn len(&self) -> usize {
        self.requests.len() + self.others.len() + self.disk.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds another batch's content at the end.
    pub fn append(&mut self, more: &Self) {
        self.append_part(more, Cut::default(), more.end());
    }

    /// Adds what lies between two places in another batch, at the cost of that part alone.
    pub fn append_part(&mut self, more: &Self, from: Cut, to: Cut) {
        let first = self.requests.len() as u32;
        let moved = |index: u32| first + index.saturating_sub(from.requests as u32);
        for request in &more.requests[from.requests..to.requests] {
            let url = self.push_url(more.url(request.url));
            if let Some(content_type) = more.content_type(request) {
                self.push_content_type(content_type);
            }
            self.requests.push(Request { url, ..*request });
        }
        let details = |cut: Cut| more.details.partition_point(|it| (it.0 as usize) < cut.requests);
        let details = &more.details[details(from)..details(to)];
        self.details.extend(details.iter().map(|&(at, detail)| (moved(at), detail)));
        for line in &more.others[from.others..to.others] {
            let url = self.push_url(more.url(line.url));
            self.others.push(OtherLine { after: moved(line.after), url, ..*line });
        }
        for event in &more.disk[from.disk..to.disk] {
            let mut change = event.change;
            if let DiskChange::Stored { url, .. } = &mut change {
                *url = self.push_url(more.url(*url));
            }
            self.disk.push(DiskEvent { after: moved(event.after), change, ..*event });
        }
    }

    pub fn end(&self) -> Cut {
        Cut { requests: self.requests.len(), others: self.others.len(), disk: self.disk.len() }
    }

    /// The place just after the first `requests` requests.
    pub fn cut_after(&self, requests: usize) -> Cut {
        Cut {
            requests,
            others: self.others.partition_point(|it| (it.after as usize) < requests),
            disk: self.disk.partition_point(|it| (it.after as usize) < requests),
        }
    }

    /// The place just before the first line from `from` on that is dated `time_ms` or later.
    pub fn cut_at(&self, from: Cut, time_ms: u64) -> Option<Cut> {
        let request = self.requests[from.requests..].iter().position(|it| it.time_ms >= time_ms);
        let request = request.map(|skipped| from.requests + skipped);
        let earlier = &self.others[from.others..];
        let earlier =
            earlier.iter().take_while(|it| request.is_none_or(|at| it.after as usize <= at));
        let cut = match earlier.enumerate().find(|(_, it)| it.time_ms >= time_ms) {
            Some((skipped, line)) => {
                Cut { others: from.others + skipped, ..self.cut_after(line.after as usize) }
            }
            None => Cut { requests: request?, ..self.cut_after(request? + 1) },
        };
        Some(Cut { disk: cut.disk.max(from.disk), ..cut })
    }

    /// The requests and the other lines, in the log's order.
    pub fn lines(&self) -> impl Iterator<Item = Line<'_>> {
        let (mut others, mut at) = (self.others.iter().peekable(), 0);
        std::iter::from_fn(move || {
            if let Some(line) = others.next_if(|line| line.after as usize <= at) {
                return Some(Line::Other(line));
            }
            at += 1;
            Some(Line::Request(at - 1, self.requests.get(at - 1)?))
        })
    }

    #[inline]
    pub fn push_url(&mut self, url: &[u8]) -> Span {
        self.push_split_url(url, &[])
    }

    /// The same for a URL that lies in two pieces.
    #[inline]
    pub fn push_split_url(&mut self, front: &[u8], back: &[u8]) -> Span {
        let len = front.len() + back.len();
        if len == 0 {
            return Span::default();
        }
        cpu::prefetch_end(&self.text);
        self.text.extend_from_slice(&(len as u32).to_ne_bytes());
        let span = Span(self.text.len() as u32);
        self.text.extend_from_slice(front);
        self.text.extend_from_slice(back);
        span
    }

    /// It belongs to the URL just pushed, whose request must have [`Facts::HAS_TYPE`].
    #[inline]
    pub fn push_content_type(&mut self, content_type: &[u8]) {
        self.text.extend_from_slice(content_type);
        self.text.push(b'\n');
    }

    #[inline]
    pub fn url(&self, span: Span) -> &[u8] {
        let (before, rest) = self.text.split_at(span.0 as usize);
        &rest[..before.last_chunk().map_or(0, |&len| u32::from_ne_bytes(len) as usize)]
    }

    #[inline]
    pub fn prefetch_url(&self, span: Span) {
        cpu::prefetch(self.text.as_ptr().wrapping_add(span.0 as usize));
    }

    pub fn content_type(&self, request: &Request) -> Option<&[u8]> {
        if !request.facts.has(Facts::HAS_TYPE) || request.url.is_empty() {
            return None;
        }
        let rest = &self.text[request.url.0 as usize + self.url(request.url).len()..];
        Some(&rest[..memchr::memchr(b'\n', rest)?])
    }

    /// Each request with its detail.
    pub fn detailed(&self) -> impl Iterator<Item = (&Request, Detail)> {
        let mut details = self.details.iter().peekable();
        self.requests.iter().zip(0..).map(move |(request, at)| {
            let found = details.next_if(|(index, _)| *index == at);
            (request, found.map_or_else(Detail::default, |(_, detail)| *detail))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `r` is a request, `o` another line and `d` a disk event. Each is dated by its place.
    fn batch(kinds: &str) -> Batch {
        let mut batch = Batch::default();
        for (kind, time_ms) in kinds.chars().zip(0..) {
            let (after, url) =
                (batch.requests.len() as u32, batch.push_url(&[b'a' + time_ms as u8]));
            match kind {
                'r' => {
                    batch.push_content_type(b"text/css");
                    batch
                        .details
                        .push((after, Detail { first_byte: Some(time_ms), ..Detail::default() }));
                    batch.requests.push(Request {
                        url,
                        facts: Facts::HAS_TYPE,
                        ..Request::traced(1, time_ms, 1)
                    });
                }
                'o' => batch.others.push(OtherLine {
                    after,
                    kind: OtherKind::Tunnel,
                    status: 200,
                    time_ms,
                    bytes: 1,
                    url,
                }),
                _ => batch.disk.push(DiskEvent { after, time_ms, change: DiskChange::Failed }),
            }
        }
        batch
    }

    /// The URLs in order, and the times of the disk events.
    fn between(whole: &Batch, from: Cut, to: Cut) -> (String, Vec<u64>) {
        let mut part = Batch::default();
        part.append_part(whole, from, to);
        for (request, detail) in part.detailed() {
            assert_eq!(detail.first_byte, Some(request.time_ms));
            assert_eq!(part.content_type(request), Some(&b"text/css"[..]));
        }
        let urls = part.lines().map(|line| match line {
            Line::Request(_, request) => char::from(part.url(request.url)[0]),
            Line::Other(other) => char::from(part.url(other.url)[0]),
        });
        (urls.collect(), part.disk.iter().map(|event| event.time_ms).collect())
    }

    #[test]
    fn a_batch_is_cut_at_a_count_or_a_time() {
        let (whole, start) = (batch("droodrrod"), Cut::default());
        let halves = |cut| (between(&whole, start, cut), between(&whole, cut, whole.end()));
        let half = |urls: &str, disk: &[u64]| (urls.to_owned(), disk.to_vec());
        let at = |time_ms| whole.cut_at(start, time_ms).unwrap();
        assert_eq!(halves(whole.cut_after(1)), (half("b", &[0]), half("cdfgh", &[4, 8])));
        assert_eq!(halves(at(3)), (half("bc", &[0]), half("dfgh", &[4, 8])));
        assert_eq!(halves(at(5)), (half("bcd", &[0, 4]), half("fgh", &[8])));
        assert_eq!(halves(at(7)), (half("bcdfg", &[0, 4]), half("h", &[8])));
        assert_eq!((whole.cut_at(at(5), 0), whole.cut_at(start, 8)), (Some(at(5)), None));
    }
}
