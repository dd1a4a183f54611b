//! Finds requests that are logged more than once, so that each is counted once.
//!
//! Two equal lines prove nothing, since a busy proxy serves one URL twice in a millisecond. Lines
//! are dropped only once many in a row have had a twin, and only for as long as they keep having one.
//!
//! The lines of one log form up to three *streams*, which can repeat each other: those that were
//! passed to a back end, those with whole seconds, and the rest.

mod evidence;
mod summary;

use std::collections::VecDeque;

use hashbrown::HashMap;

use self::evidence::{PROOF, Score};
pub(crate) use self::summary::LineSummary;
use super::caveats::Caveat;

/// A line waits for its twin for this long by the log's clock, and for at most this many lines.
const WINDOW_MS: u64 = 3000;
const WINDOW_LINES: usize = 1 << 15;

/// A log that is read alone, and shows no repeats, is looked at for this many lines in so many.
const LOOK_LINES: u32 = 1024;
const SKIPPED_LINES: u32 = 127 * LOOK_LINES;

/// How many earlier lines with the same URL are compared, before and after repeats were found.
const SHALLOW_SEARCH: usize = 8;
const DEEP_SEARCH: usize = 1024;

/// More equal lines than this are a crowd of requests, unless squid.conf says otherwise.
const MAX_COPIES: u8 = 4;

/// A line that waits for its twins.
#[derive(Clone, Copy, Debug)]
struct Waiting {
    line: LineSummary,
    stream: usize,
    /// The number of the latest line before it with the same URL.
    earlier: Option<u64>,
    /// How often its own stream has had it.
    copies: u8,
    /// Bit `stream % 64` is set for each other stream that has had it.
    paired: u64,
    /// Other requests for its URL are near, so that a twin may be chance.
    is_crowded: bool,
    /// What its twins, if it has any, add to [`Stream::shared`] and to [`Stream::relayed`].
    shared: Option<u8>,
    relayed: Option<u8>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Stream {
    /// That it has each line `copies` times, which is then at least 2.
    doubled: Score,
    copies: u8,
    /// That its requests are in another stream too.
    shared: Score,
    /// That what it passed to a parent is in another stream too.
    relayed: Score,
}

const STREAMS_PER_LOG: usize = 3;

#[derive(Clone, Debug, Default)]
pub(crate) struct Repeats {
    streams: Vec<Stream>,
    window: VecDeque<Waiting>,
    /// The number of the first line of `window`.
    first: u64,
    /// The number of the latest line in `window` for each URL.
    latest: HashMap<u64, u64>,
    /// How many more lines pass unseen, and how many were seen since the last that did.
    skipping: u32,
    seen: u32,
    side_by_side: bool,
    /// What was proven only after some repeats had been counted, for the caller to take.
    pub noticed_late: Vec<Caveat>,
}

impl Repeats {
    /// Starts with what the opening lines of the logs prove, so that no line at all counts twice.
    pub fn after_preview(openings: &[&[LineSummary]]) -> Self {
        let lines = openings.iter().enumerate();
        let mut lines =
            Vec::from_iter(lines.flat_map(|(log, it)| it.iter().map(move |it| (log, it))));
        lines.sort_by_key(|(_, line)| line.latest_ms());
        let mut preview = Self { side_by_side: true, ..Self::default() };
        for (log, line) in lines {
            preview.see(log, line);
        }
        preview.finish();
        Self { streams: preview.streams, ..Self::default() }
    }

    /// Says that there are no more lines.
    pub fn finish(&mut self) {
        self.expire(|_, _| true);
        for stream in &mut self.streams {
            stream.change(&mut self.noticed_late, |stream| {
                for evidence in [&mut stream.doubled, &mut stream.shared, &mut stream.relayed] {
                    *evidence = evidence.concluded();
                }
            });
        }
    }

    /// Says that squid.conf has Squid write each line of this log so many times.
    pub fn expect_copies(&mut self, log: usize, copies: u8) {
        for stream in self.streams_of(log) {
            (stream.doubled, stream.copies) = (Score::PROVEN, copies);
        }
    }

    /// Says whether lines now come from several logs in turn. Then all of them are looked at.
    pub fn read_side_by_side(&mut self, side_by_side: bool) {
        self.side_by_side = side_by_side;
        if side_by_side {
            (self.skipping, self.seen) = (0, 0);
        }
    }

    /// Whether the next line need not be shown to [`Self::see`].
    #[inline(always)]
    pub fn is_skipping(&self) -> bool {
        self.skipping > 0
    }

    /// Counts a line that was not shown.
    #[inline(always)]
    pub fn skip(&mut self) {
        self.skipping -= 1;
    }

    /// Why this line repeats another, if it does.
    pub fn see(&mut self, log: usize, line: &LineSummary) -> Option<Caveat> {
        let is_old = |it: &Waiting| it.line.latest_ms().abs_diff(line.time_ms) > WINDOW_MS;
        self.expire(|first, waiting| waiting >= WINDOW_LINES || is_old(first));
        self.streams_of(log);
        let kind = if line.is_balanced { 2 } else { usize::from(line.whole_seconds) };
        let cause = self.pair(log * STREAMS_PER_LOG + kind, line);
        self.seen += 1;
        if self.seen >= LOOK_LINES {
            self.seen = 0;
            if !self.side_by_side {
                self.end_look();
            }
        }
        cause
    }

    fn streams_of(&mut self, log: usize) -> &mut [Stream] {
        let end = (log + 1) * STREAMS_PER_LOG;
        if self.streams.len() < end {
            self.streams.resize(end, Stream::default());
        }
        &mut self.streams[end - STREAMS_PER_LOG..end]
    }

    /// Stops looking for a while, unless the waiting lines would leave their streams in doubt.
    fn end_look(&mut self) {
        let is_proven = |it: &Stream| it.proven().next().is_some();
        let has_twin = |it: &&Waiting| it.copies > 1 || it.paired != 0 || it.relayed > Some(0);
        let latest = || self.window.iter().rev().take(LOOK_LINES as usize);
        if !latest().any(|it| is_proven(&self.streams[it.stream]))
            && 3 * latest().filter(has_twin).count() <= latest().count()
        {
            self.expire(|_, _| true);
            self.skipping = SKIPPED_LINES;
        }
    }

    /// Looks for the line's twin among those that wait, and lets it wait too unless it is a copy.
    fn pair(&mut self, stream: usize, line: &LineSummary) -> Option<Caveat> {
        let own = self.streams[stream];
        let earlier = self.latest.get(&line.url_hash).copied();
        let mut new = Waiting {
            line: *line,
            stream,
            earlier,
            copies: 1,
            paired: 0,
            is_crowded: false,
            shared: None,
            relayed: None,
        };
        let mut cause = (own.relayed.is_proven && line.to_parent).then_some(Caveat::FrontEnd);
        let mut depth = if own.doubled.is_proven || own.shared.is_proven {
            DEEP_SEARCH
        } else {
            SHALLOW_SEARCH
        };
        let (mut next, mut steps) = (earlier, 0);
        while let Some(at) =
            next.and_then(|number| number.checked_sub(self.first)).filter(|_| steps < depth)
        {
            let old = &mut self.window[at as usize];
            (next, steps) = (old.earlier, steps + 1);
            if old.stream == stream && old.line.line_hash == line.line_hash {
                if own.doubled.is_proven && old.copies >= own.copies {
                    break;
                }
                old.copies = old.copies.saturating_add(1);
                if own.doubled.is_proven {
                    return Some(Caveat::Doubled);
                }
                // It may be another request after all, with a twin of its own in another stream.
                (old.is_crowded, new.is_crowded, new.line.is_evidence) = (true, true, false);
                new.copies = old.copies;
                continue;
            }
            let is_shared = own.shared.is_proven || self.streams[old.stream].shared.is_proven;
            depth = if is_shared { DEEP_SEARCH } else { depth };
            if new.pair_with(old) {
                cause = cause.or(is_shared.then_some(Caveat::SharedRequests));
                continue;
            }
            new.note_back_end(old);
            old.note_back_end(&new);
            if line.is_near(&old.line) {
                (old.is_crowded, new.is_crowded) = (true, true);
            }
        }
        self.latest.insert(line.url_hash, self.first + self.window.len() as u64);
        self.window.push_back(new);
        cause
    }

    /// Weighs the oldest lines for as long as `is_due`, which is also told how many wait.
    fn expire(&mut self, is_due: impl Fn(&Waiting, usize) -> bool) {
        loop {
            let waiting = self.window.len();
            let Some(old) = self.window.pop_front_if(|first| is_due(first, waiting)) else {
                return;
            };
            if self.latest.get(&old.line.url_hash) == Some(&self.first) {
                self.latest.remove(&old.line.url_hash);
            }
            self.first += 1;
            if old.line.is_evidence {
                self.streams[old.stream].change(&mut self.noticed_late, |it| it.weigh(&old));
            }
        }
    }
}

impl Waiting {
    /// Whether the two are about one request, which is noted. A line has one twin in each stream.
    fn pair_with(&mut self, old: &mut Self) -> bool {
        let (old_bit, own_bit) = (1 << (old.stream % 64), 1 << (self.stream % 64));
        let are_free = old.paired & own_bit == 0 && self.paired & old_bit == 0;
        if old.stream == self.stream || !are_free || !self.line.is_same_request(&old.line) {
            return false;
        }
        let weight = if self.line.is_precise() && old.line.is_precise() { 2 } else { 1 };
        (old.shared, self.shared) = (Some(weight), Some(weight));
        (old.paired, self.paired) = (old.paired | own_bit, self.paired | old_bit);
        true
    }

    /// Notes it if `back` may be this request as the next proxy logged it.
    fn note_back_end(&mut self, back: &Self) {
        let is_one_log = back.stream / STREAMS_PER_LOG == self.stream / STREAMS_PER_LOG;
        if self.line.encloses(&back.line) && (self.line.is_balanced || !is_one_log) {
            // Another worker may have had a hit, or a miss by the same route, at the same time.
            let is_telling = !back.line.is_hit() && back.line.takes_another_route(&self.line);
            let weight = if self.line.is_balanced { 4 } else { 2 } * u8::from(is_telling);
            self.relayed = self.relayed.max(Some(weight));
        }
    }
}

impl Stream {
    fn proven(&self) -> impl Iterator<Item = Caveat> + use<> {
        let kinds = [
            (self.doubled, Caveat::Doubled),
            (self.shared, Caveat::SharedRequests),
            (self.relayed, Caveat::FrontEnd),
        ];
        kinds.into_iter().filter(|(evidence, _)| evidence.is_proven).map(|(_, cause)| cause)
    }

    /// Makes a change, and adds what it proves for the first time to `noticed`.
    fn change(&mut self, noticed: &mut Vec<Caveat>, change: impl FnOnce(&mut Self)) {
        let known = |it: &Self| [it.doubled, it.shared, it.relayed].map(|it| it.was_ever_proven);
        let before = known(self);
        change(self);
        if known(self) != before {
            noticed.extend(self.proven());
        }
    }

    fn weigh(&mut self, waited: &Waiting) {
        let copies = waited.copies;
        if (2..=MAX_COPIES).contains(&copies)
            && (self.doubled.is_empty() || self.copies.is_multiple_of(copies))
        {
            self.copies = copies;
            self.doubled.support(1, PROOF);
        } else if copies == self.copies {
            self.doubled.support(1, PROOF);
        } else if !copies.is_multiple_of(self.copies) {
            self.doubled.contradict();
        }

        // Workers of a busy Squid have twins by chance, and now and then a run of them.
        let proof = if self.shared.was_contradicted { 4 * PROOF } else { PROOF };
        let is_firm = !waited.line.is_hit() && copies == 1;
        match waited.shared {
            Some(weight) if is_firm || !waited.is_crowded => self.shared.support(weight, proof),
            Some(_) => {}
            None => self.shared.contradict(),
        }

        match waited.relayed {
            Some(weight) => self.relayed.support(weight, PROOF),
            None if waited.line.to_parent => self.relayed.contradict(),
            None => {}
        }
    }
}
