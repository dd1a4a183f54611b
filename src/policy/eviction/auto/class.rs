//! The classes into which `auto` sorts objects.

use serde::{Deserialize, Serialize};

use super::age::AgePoint;
use crate::units::format_bytes;

/// Access counts: 1, 2, 3, 4, and then by powers of two.
pub(super) const COUNTS: usize = 12;
/// Typical gaps between an object's requests, by powers of four.
pub(super) const GAPS: usize = 14;
/// Counts of recent requests: unknown, and then by powers of two. Only ordinary arrivals have one.
pub(super) const RECENTS: usize = 9;
/// Sizes: under 512 bytes, and then by powers of four.
pub(super) const SIZES: usize = 10;

/// The traffic in which an object's last request came. Each kind is learned apart from the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Arrival {
    Ordinary,
    /// In a surge of cold requests that is still small beside the cache.
    Burst,
    /// In a surge that has outgrown that.
    Crawl,
    /// In a surge that has brought more than the cache can hold.
    LongCrawl,
    /// It was stored with no request seen, as what Squid holds at the start is.
    Preloaded,
}

impl Arrival {
    pub const ALL: [Self; 5] =
        [Self::Ordinary, Self::Burst, Self::Crawl, Self::LongCrawl, Self::Preloaded];

    #[inline]
    pub fn is_surge(self) -> bool {
        self == Self::Burst || self.is_crawl()
    }

    #[inline]
    pub fn is_crawl(self) -> bool {
        matches!(self, Self::Crawl | Self::LongCrawl)
    }

    /// How far such a request moves the [`Clock`](super::clock::Clock).
    #[inline]
    pub fn pace(self) -> f32 {
        match self {
            Self::Ordinary | Self::Preloaded => 1.0,
            Self::Burst | Self::Crawl => 1.0 / 4.0,
            Self::LongCrawl => 1.0 / 64.0,
        }
    }
}

/// Each number is below its constant: [`COUNTS`], [`GAPS`], [`RECENTS`] and [`SIZES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Class {
    pub arrival: Arrival,
    pub count: u8,
    pub gap: u8,
    pub recent: u8,
    pub size: u8,
}

// A class's place in a list of those in use, plus one, has to fit in 16 bits.
const _: () = assert!((Arrival::ALL.len() - 1 + RECENTS) * COUNTS * GAPS * SIZES < 1 << 16);

#[inline]
pub(super) fn count_class(count: u32) -> u8 {
    let class = if count <= 4 { count.saturating_sub(1) } else { (count - 1).ilog2() + 2 };
    class.min(COUNTS as u32 - 1) as u8
}

#[inline]
pub(super) fn size_class(size: u64) -> u8 {
    (((size | 128).ilog2() - 7) / 2).min(SIZES as u32 - 1) as u8
}

impl Class {
    /// The class of an object with no earlier request.
    #[inline]
    pub fn first(arrival: Arrival, size: u8) -> Self {
        Self { arrival, count: 0, gap: 0, recent: 0, size }
    }

    #[inline]
    pub fn of(arrival: Arrival, count: u32, typical_gap: AgePoint, recent: u32, size: u64) -> Self {
        let recent = if arrival == Arrival::Ordinary { recent } else { 0 };
        Self {
            arrival,
            count: count_class(count),
            gap: (typical_gap.bin() / 2).min(GAPS - 1) as u8,
            recent: (u32::BITS - recent.leading_zeros()).min(RECENTS as u32 - 1) as u8,
            size: size_class(size),
        }
    }

    /// The class that keeps only the count and the size.
    pub fn coarse(self) -> Self {
        Self { count: self.count, ..Self::first(Arrival::Ordinary, self.size) }
    }

    #[inline]
    pub fn number(self) -> u32 {
        let digits =
            [(self.count, COUNTS), (self.gap, GAPS), (self.recent, RECENTS), (self.size, SIZES)];
        let append =
            |number: u32, (digit, base): (u8, usize)| number * base as u32 + u32::from(digit);
        digits.into_iter().fold(self.arrival as u32, append)
    }

    /// The geometric middle of the class's sizes.
    pub fn typical_bytes(self) -> f32 {
        (256u64 << (2 * self.size)) as f32
    }

    pub fn describe(self) -> String {
        let size = match self.size {
            0 => "under 512 B".to_owned(),
            size => format!("from {}", format_bytes(128 << (2 * size))),
        };
        let times = match self.count {
            0 => "once".to_owned(),
            count @ 1..4 => format!("{} times", count + 1),
            count => format!("over {} times", 1 << (count - 2)),
        };
        let recent = match self.recent {
            0 | 1 => String::new(),
            recent => format!(" ({} or more of late)", 1 << (recent - 1)),
        };
        let gap = match self.count {
            0 => String::new(),
            _ => format!(", about every {} requests", 2u64 << (2 * self.gap)),
        };
        match self.arrival {
            Arrival::Ordinary => format!("seen {times}{recent}{gap}, {size}"),
            Arrival::Burst => format!("seen {times}{recent}{gap}, {size}, in a burst of misses"),
            Arrival::Crawl | Arrival::LongCrawl => {
                format!("seen {times}{recent}{gap}, {size}, in a crawl")
            }
            Arrival::Preloaded => format!("stored before any request was seen, {size}"),
        }
    }
}
