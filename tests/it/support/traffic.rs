//! Requests for the origin's objects: seeded, or from a trace.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use flate2::read::MultiGzDecoder;
use rand::{RngExt, SeedableRng};
use rand_distr::{LogNormal, Zipf};
use rand_pcg::Pcg64;

use super::client::Fetch;
use super::origin::{Kind, Origin};

#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub seed: u64,
    pub requests: usize,
    /// The objects that can be asked for again, with Zipf popularities.
    pub objects: u32,
    /// The share of requests for an object that is never asked for again.
    pub one_timers: f64,
    /// Sizes are log-normal, up to thirty times this.
    pub median_bytes: u64,
    /// Whether to mix in uncacheable, revalidated, changing, `Vary` and ranged replies.
    pub mixed: bool,
}

impl Default for Traffic {
    fn default() -> Self {
        Self {
            seed: 1,
            requests: 1000,
            objects: 500,
            one_timers: 0.2,
            median_bytes: 6000,
            mixed: false,
        }
    }
}

impl Traffic {
    pub fn fetches(&self, origin: &Origin) -> Vec<Fetch> {
        let mut random = Pcg64::seed_from_u64(self.seed);
        let popularity = Zipf::new(f64::from(self.objects), 0.8).unwrap();
        let fetch = |turn: usize| {
            let object = match random.random_bool(self.one_timers) {
                true => u64::from(self.objects) + 1 + turn as u64,
                false => random.sample(popularity) as u64,
            };
            let (kind, size) = self.describe(object);
            let fetch = Fetch::get(&origin.url(kind, size, &object.to_string()));
            if kind == Kind::Vary {
                fetch
                    .with(["Accept-Language: en", "Accept-Language: fr"][random.random_range(0..2)])
            } else if self.mixed && random.random_bool(0.04) {
                fetch.with(&format!("Range: bytes=0-{}", size / 2))
            } else {
                fetch
            }
        };
        (0..self.requests).map(fetch).collect()
    }

    fn describe(&self, object: u64) -> (Kind, u64) {
        let mut random = Pcg64::seed_from_u64(self.seed << 32 ^ object);
        let scale: f64 = random.sample(LogNormal::new(0.0, 1.0).unwrap());
        let kind = match random.random_range(0..100) {
            _ if !self.mixed => Kind::Cacheable,
            0..10 => Kind::Uncacheable,
            10..20 => Kind::Revalidated,
            20..23 => Kind::Changing,
            23..28 => Kind::Vary,
            _ => Kind::Cacheable,
        };
        (kind, 2 + (self.median_bytes as f64 * scale.min(30.0)) as u64)
    }
}

/// The requests of a gzipped `time id size` trace, as cacheable objects.
pub fn traced(path: &Path, origin: &Origin) -> impl Iterator<Item = Fetch> {
    let file = File::open(path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    BufReader::new(MultiGzDecoder::new(file)).lines().map(|line| {
        let line = line.unwrap();
        let [_, id, size] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line:?}") };
        Fetch::get(&origin.url(Kind::Cacheable, size.parse().unwrap(), id))
    })
}
