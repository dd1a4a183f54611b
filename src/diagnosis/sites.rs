//! Each site's hits and causes over the window, in bounded memory.

use serde::{Deserialize, Serialize};

use super::eviction::Habits;
use super::suspects::Suspicion;
use super::{ByCause, Cause, Traffic};
use crate::collections::hash::url_key;
use crate::collections::keyed_map::KeyedMap;

/// When this many sites are known, the lighter half is dropped. A count is thus a lower bound.
const TRACKED: usize = 4096;
const LONGEST_HOST: usize = 255;

/// The requests of one period that had one cause, or hit.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Count {
    period: u32,
    cause: Option<Cause>,
    volume: Traffic,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Site {
    /// Text from a log.
    pub host: Box<[u8]>,
    pub habits: Habits,
    /// Since it was first tracked, whatever the window.
    pub missed_bytes: u64,
    /// Its place among the sites that the operator lists.
    #[serde(skip)]
    pub listed: Option<u16>,
    /// In order of period.
    counts: Vec<Count>,
    suspicions: Vec<(u32, Suspicion)>,
    /// For hits and for each cause, where in `counts` it was last found.
    #[serde(skip)]
    hints: [u8; 32],
}

impl Site {
    #[inline]
    pub fn count(&mut self, period: u32, cause: Option<Cause>, volume: Traffic) {
        let is_it = |it: &Count| it.period == period && it.cause == cause;
        let hint = &mut self.hints[cause.map_or(0, |it| 1 + it as usize) % 32];
        if let Some(count) = self.counts.get_mut(usize::from(*hint)).filter(|it| is_it(it)) {
            return count.volume += volume;
        }
        let found = self.counts.iter().rposition(is_it);
        *hint = found.unwrap_or(self.counts.len()) as u8;
        match found {
            Some(at) => self.counts[at].volume += volume,
            None => self.counts.push(Count { period, cause, volume }),
        }
    }

    pub fn suspicion_in(&mut self, period: u32) -> &mut Suspicion {
        if self.suspicions.last().is_none_or(|(last, _)| *last != period) {
            self.suspicions.push((period, Suspicion::default()));
        }
        let last = self.suspicions.len() - 1;
        &mut self.suspicions[last].1
    }

    pub fn suspicion(&self) -> Suspicion {
        let mut all = Suspicion::default();
        self.suspicions.iter().for_each(|(_, more)| all.merge(more));
        all
    }

    pub fn since(&self, period: u32) -> ByCause {
        let mut sum = ByCause::default();
        let counts = self.counts.iter().filter(|it| it.period >= period);
        counts.for_each(|count| sum.add(count.cause, count.volume));
        sum
    }

    /// Its requests from `period` on, the hits among them only if asked for.
    pub fn volume(&self, period: u32, with_hits: bool) -> Traffic {
        let counts = self
            .counts
            .iter()
            .filter(|it| it.period >= period && (with_hits || it.cause.is_some()));
        counts.map(|count| count.volume).sum()
    }

    pub fn forget_before(&mut self, period: u32) {
        self.counts.retain(|count| count.period >= period);
        self.suspicions.retain(|(at, _)| *at >= period);
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Sites {
    pub all: Vec<Site>,
    /// Places in `all`, by a hash of the host.
    #[serde(skip)]
    index: KeyedMap<u32>,
    #[serde(skip)]
    seed: u64,
    /// What the operator lists, each with its counts since it was listed.
    pub listed: Vec<(String, ByCause)>,
}

impl Sites {
    /// Must come first, and after a load.
    pub fn seed(&mut self, seed: u64) {
        self.seed = seed;
        self.all.truncate(TRACKED);
        self.reindex();
    }

    /// A name with a leading dot covers its subdomains too, as in `dstdomain`.
    pub fn list(&mut self, names: &[String]) {
        let old = std::mem::take(&mut self.listed);
        let counts = |name: &String| old.iter().find(|it| it.0 == *name).map(|it| it.1.clone());
        let names = names.iter().take(u16::MAX.into());
        self.listed.extend(names.map(|name| (name.clone(), counts(name).unwrap_or_default())));
        self.reindex();
    }

    fn place_in_list(&self, host: &[u8]) -> Option<u16> {
        let covers = |name: &str| {
            let ending = &host[host.len().saturating_sub(name.len())..];
            host.eq_ignore_ascii_case(name.trim_start_matches('.').as_bytes())
                || name.starts_with('.') && ending.eq_ignore_ascii_case(name.as_bytes())
        };
        Some(self.listed.iter().position(|(name, _)| covers(name))? as u16)
    }

    fn reindex(&mut self) {
        self.index.clear();
        for at in 0..self.all.len() {
            self.index.insert(url_key(&self.all[at].host, self.seed), at as u32);
            self.all[at].listed = self.place_in_list(&self.all[at].host);
        }
    }

    /// The site's place in `all`, until the next call. `period` is the current one.
    #[inline]
    pub fn place(&mut self, host: &[u8], period: u32) -> usize {
        let host = &host[..host.len().min(LONGEST_HOST)];
        match self.index.get(&url_key(host, self.seed)) {
            Some(&at) => at as usize,
            None => self.add(host, period),
        }
    }

    #[inline(never)]
    fn add(&mut self, host: &[u8], period: u32) -> usize {
        if self.all.len() >= TRACKED {
            self.prune(period);
        }
        self.index.insert(url_key(host, self.seed), self.all.len() as u32);
        self.all.push(Site {
            host: host.into(),
            listed: self.place_in_list(host),
            ..Site::default()
        });
        self.all.len() - 1
    }

    /// A site is weighed by its largest share of the requests or bytes, of the window or of `period`.
    fn prune(&mut self, period: u32) {
        let volumes = Vec::from_iter(
            self.all.iter().map(|it| [0, period].map(|since| it.volume(since, true))),
        );
        let sums = [0, 1].map(|at| volumes.iter().map(|it| it[at]).sum::<Traffic>());
        let share =
            |own: Traffic, all: Traffic| own.map(|it| it as f64).share_of(all.map(|it| it as f64));
        let weight = |own: &[Traffic; 2]| share(own[0], sums[0]).max(share(own[1], sums[1]));
        let mut ranked = Vec::from_iter(volumes.iter().map(weight).zip(0..TRACKED));
        ranked.select_nth_unstable_by(TRACKED / 2, |a, b| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
        let mut stays = vec![false; self.all.len()];
        ranked[..TRACKED / 2].iter().for_each(|&(_, at)| stays[at] = true);
        let mut stays = stays.into_iter();
        self.all.retain(|_| stays.next() == Some(true));
        self.index.clear();
        self.index.extend(
            self.all.iter().zip(0..).map(|(site, at)| (url_key(&site.host, self.seed), at)),
        );
    }
}
