//! Finds the moment at which the cache began to treat the same objects otherwise.
//!
//! The hit ratio moves whenever the traffic does. What becomes of a repeat of one object moves far
//! less, so only objects that were repeated on both sides of a moment are compared.

use std::ops::Range;

use crate::cache::request::{Request, Served, Storable};

/// The most requests that are kept. Beyond that, every other object is dropped.
const MOST_SAMPLED: usize = 1 << 16;
/// They are cut into this many parts. So many are compared on each side of a cut, at least and at most.
const PARTS: usize = 48;
const SIDE: (usize, usize) = (6, 16);
/// A shift moves this share of the compared requests or bytes, and is so many times what chance would
/// give, were each object to move up or down at random. A small one is often only busier traffic, so
/// it must also show once the misses between two requests for an object are allowed for.
const LARGE_SHIFT: (f64, f64) = (0.33, 3.0);
const SMALL_SHIFT: (f64, f64) = (0.1, 5.0);
/// Two for each doubling of the bytes that missed between two requests for an object.
const DISTANCES: usize = 128;
/// The parts by which the clearest cut may miss the moment.
const MARGIN: usize = 3;

#[derive(Clone, Copy)]
struct Sampled {
    key: u64,
    time_ms: u64,
    bytes: f32,
    is_hit: bool,
}

#[derive(Default)]
pub(crate) struct ShiftFinder {
    /// In the log's order.
    sampled: Vec<Sampled>,
    /// The bits that are 0 in the key of every sampled object.
    mask: u64,
}

/// What the objects show at one cut, in one measure.
#[derive(Clone, Copy, Default)]
struct Moves {
    weight: f64,
    sum: f64,
    squares: f64,
}

impl Moves {
    fn add(&mut self, weight: f64, moved: f64) {
        self.weight += weight;
        self.sum += weight * moved;
        self.squares += (weight * moved).powi(2);
    }

    /// `None` unless they show such a shift.
    fn clarity(self, least: (f64, f64)) -> Option<f64> {
        let (shift, score) = (self.sum.abs() / self.weight, self.sum.abs() / self.squares.sqrt());
        (shift >= least.0 && score >= least.1).then_some(shift * score)
    }
}

#[derive(Clone, Copy, Default)]
struct Cut {
    requests: Moves,
    bytes: Moves,
    /// By requests, in what their distances do not explain.
    surprises: Moves,
}

impl Cut {
    fn clarity(self) -> Option<f64> {
        let Self { requests, bytes, surprises } = self;
        let is_surprising =
            surprises.clarity(SMALL_SHIFT).is_some() && surprises.sum * requests.sum > 0.0;
        let least = if is_surprising { SMALL_SHIFT } else { LARGE_SHIFT };
        requests.clarity(least).into_iter().chain(bytes.clarity(LARGE_SHIFT)).reduce(f64::max)
    }
}

impl ShiftFinder {
    #[inline]
    pub fn observe(&mut self, request: &Request) {
        // The engine samples by other bits of the same hash.
        let key = request.key.rotate_left(24) ^ u64::from(request.variant) << 32;
        if key & self.mask != 0
            || request.served == Served::Unknown
            || request.storable == Storable::No
        {
            return;
        }
        let (bytes, is_hit) = (request.bytes as f32, request.served == Served::Hit);
        self.sampled.push(Sampled { key, time_ms: request.time_ms, bytes, is_hit });
        if self.sampled.len() >= MOST_SAMPLED {
            self.thin();
        }
    }

    #[cold]
    fn thin(&mut self) {
        self.mask = self.mask << 1 | 1;
        let mask = self.mask;
        self.sampled.retain(|it| it.key & mask == 0 && mask != u64::MAX);
    }

    /// The epoch seconds between which the clearest shift lies, if there is one.
    pub fn shift(&self) -> Option<Range<u64>> {
        let clarities =
            self.cuts().into_iter().zip(0..).filter_map(|(it, cut)| Some((it.clarity()?, cut)));
        let (_, cut): (f64, usize) = clarities.max_by(|a, b| a.0.total_cmp(&b.0))?;
        let [a, b] = [cut - MARGIN, cut + MARGIN]
            .map(|part| self.sampled[part * self.sampled.len() / PARTS].time_ms / 1000);
        Some(a.min(b)..a.max(b) + 1)
    }

    /// For each repeat: whether it hit, less the share of hits at its distance from the request before.
    /// `order` has the key and the place of every request, sorted.
    fn surprises(&self, order: &[(u64, usize)]) -> Vec<f64> {
        let missed_bytes = Vec::from_iter(self.sampled.iter().scan(0.0, |sum, it| {
            *sum += if it.is_hit { 0.0 } else { f64::from(it.bytes) };
            Some(*sum)
        }));
        let repeats = order.windows(2).filter(|pair| pair[0].0 == pair[1].0).map(|pair| {
            let (before, at) = (pair[0].1, pair[1].1);
            let distance = 2.0 * (1.0 + missed_bytes[at - 1] - missed_bytes[before]).log2();
            (at, (distance as usize).min(DISTANCES - 1), f64::from(self.sampled[at].is_hit))
        });
        let (mut counts, mut hits) = ([0.0; DISTANCES], [0.0; DISTANCES]);
        for (_, distance, hit) in repeats.clone() {
            counts[distance] += 1.0;
            hits[distance] += hit;
        }
        let mut surprises = vec![0.0; self.sampled.len()];
        repeats.for_each(|(at, distance, hit)| {
            surprises[at] = hit - hits[distance] / counts[distance]
        });
        surprises
    }

    /// The cut before each part.
    fn cuts(&self) -> [Cut; PARTS] {
        let mut order =
            Vec::from_iter(self.sampled.iter().enumerate().map(|(at, it)| (it.key, at)));
        order.sort_unstable();
        let surprises = self.surprises(&order);
        let (mut cuts, mut sums) = ([Cut::default(); PARTS], Vec::new());
        for object in order.chunk_by(|a, b| a.0 == b.0).filter(|it| it.len() >= 4) {
            let requests = || object.iter().map(|&(_, at)| self.sampled[at]);
            if !requests().any(|it| it.is_hit) {
                continue;
            }
            let bytes = requests().map(|it| f64::from(it.bytes)).sum::<f64>() / object.len() as f64;
            sums.clear();
            sums.push([0.0; 2]);
            for &(_, at) in object {
                let [hits, surprise] = sums[sums.len() - 1];
                sums.push([hits + f64::from(self.sampled[at].is_hit), surprise + surprises[at]]);
            }
            let starts: [usize; PARTS + 1] = std::array::from_fn(|part| {
                object.partition_point(|&(_, at)| at * PARTS < part * self.sampled.len())
            });
            // Each side's first request is left out, so that the gaps on the two sides are alike.
            let repeats = |from: usize, to: usize| {
                let count = starts[to].checked_sub(starts[from] + 1).filter(|&it| it > 0)? as f64;
                let (first, last) = (sums[starts[from] + 1], sums[starts[to]]);
                Some((count, (last[0] - first[0]) / count, (last[1] - first[1]) / count))
            };
            for (cut, moves) in cuts.iter_mut().enumerate() {
                let side = SIDE.1.min(cut).min(PARTS - cut);
                let sides = repeats(cut - side, cut).zip(repeats(cut, cut + side));
                if let Some((early, late)) = sides.filter(|_| side >= SIDE.0) {
                    // One hot object is one witness.
                    let weight = f64::sqrt(early.0 * late.0 / (early.0 + late.0));
                    moves.requests.add(weight, late.1 - early.1);
                    moves.bytes.add(weight * bytes, late.1 - early.1);
                    moves.surprises.add(weight, late.2 - early.2);
                }
            }
        }
        cuts
    }
}
