//! Variable-size object caching (Kim, Yeom and Lee): an order of residents, and a way to select
//! victims from it.
//!
//! Our choices: `first-fit` falls back to `until-fit` when no resident is as large as the newcomer.
//! `lfu` counts as the policy of that name does. The paper's score for `ttnr` by size is -TTNR /
//! size, which would keep large objects, yet its results show the opposite. So we divide the
//! requests that remain after the next one by the size, which mirrors its score for `lru`.

use serde::{Deserialize, Serialize};

use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Eviction;
use crate::cache::{ObjectId, Slot};
use crate::collections::heap::{ordered, unordered};
use crate::collections::treaps::Treaps;
use crate::policy::common::divisor;
use crate::policy::eviction::offline::Lookahead;
use crate::policy::registry::{EvictionEntry, Param, Params, PolicyError, Setting, Speed};
use crate::units::KB;

pub(crate) const ENTRY: EvictionEntry = EvictionEntry::new(
    "vsoc",
    "Orders objects one of four ways, and selects victims from that order one of six.",
    Speed::Logarithmic,
    |params, setting| Ok(Box::new(Vsoc::new(params, setting)?)),
)
.paper("Kim, Yeom and Lee")
.params(&[
    Param::new("order", "lru", "`lru`, `lfu`, and for replay only `ttnr` or `freq`"),
    Param::new(
        "select",
        "first-fit",
        "`until-fit`, `first-fit`, `class-until-fit`, `class-first-fit`, `by-size` or `by-log-size`",
    ),
])
.departures(
    "`first-fit` falls back to `until-fit` when no resident is large enough. By size, `ttnr` \
     scores the requests that remain after the next one, since the printed score contradicts \
     the paper's results.",
)
.needs_future_if(|params| params.choice("order", Order::NAMES).is_ok_and(Order::needs_future))
.memory(40, 0);

/// The sizes at which the second and third classes begin.
const CLASS_FLOORS: [u64; 2] = [5 * KB, 500 * KB + 1];
const CLASSES: usize = CLASS_FLOORS.len() + 1;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Order {
    Lru,
    Lfu,
    /// Time to next request.
    Ttnr,
    /// The number of future requests.
    Freq,
}

impl Order {
    const NAMES: &[(&str, Self)] =
        &[("lru", Self::Lru), ("lfu", Self::Lfu), ("ttnr", Self::Ttnr), ("freq", Self::Freq)];

    fn needs_future(self) -> bool {
        matches!(self, Self::Ttnr | Self::Freq)
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Select {
    UntilFit,
    FirstFit,
    ClassUntilFit,
    ClassFirstFit,
    BySize,
    ByLogSize,
}

impl Select {
    const NAMES: &[(&str, Self)] = &[
        ("until-fit", Self::UntilFit),
        ("first-fit", Self::FirstFit),
        ("class-until-fit", Self::ClassUntilFit),
        ("class-first-fit", Self::ClassFirstFit),
        ("by-size", Self::BySize),
        ("by-log-size", Self::ByLogSize),
    ];
}

#[derive(Serialize, Deserialize)]
struct Vsoc {
    order: Order,
    select: Select,
    /// One tree for each class, by score and then the low half of a tick.
    trees: Treaps<(u64, u32)>,
    /// The space that each tree's residents take.
    spaces: [u64; CLASSES],
    #[serde(skip)]
    lookahead: Lookahead,
    /// For `freq`: how many requests for the same object follow each tick.
    #[serde(skip)]
    remaining: Vec<u32>,
}

impl Vsoc {
    fn new(params: &Params, setting: &Setting) -> Result<Self, PolicyError> {
        let order = params.choice("order", Order::NAMES)?;
        let lookahead = Lookahead::new(setting);
        Ok(Self {
            order,
            select: params.choice("select", Select::NAMES)?,
            trees: Treaps::new(CLASSES),
            spaces: [0; CLASSES],
            remaining: if order == Order::Freq { lookahead.remaining() } else { Vec::new() },
            lookahead,
        })
    }

    fn is_partitioned(&self) -> bool {
        matches!(self.select, Select::ClassUntilFit | Select::ClassFirstFit)
    }

    fn class(&self, size: u64) -> usize {
        if self.is_partitioned() { CLASS_FLOORS.partition_point(|&floor| floor <= size) } else { 0 }
    }

    fn place(&mut self, slot: Slot, access: &Access, tick: u32, contents: &Contents) {
        let size = contents.size(slot);
        let value = match self.order {
            Order::Lru => access.now,
            Order::Lfu => contents.requests(slot),
            Order::Ttnr => (self.lookahead.end() - self.lookahead.next(access)) as f64,
            Order::Freq => self.remaining.get(access.tick as usize).map_or(0.0, |&n| n.into()),
        };
        let score = match self.select {
            Select::BySize => value / divisor(size),
            Select::ByLogSize => value / divisor(size).log2().max(1.0),
            _ => value,
        };
        let class = self.class(size);
        self.trees.insert(class, slot, (ordered(score), tick), size);
        self.spaces[class] += contents.space(slot);
    }

    fn victim(
        &mut self,
        class: usize,
        newcomer: Option<&Access>,
        contents: &Contents,
    ) -> Option<Slot> {
        let first_fit = matches!(self.select, Select::FirstFit | Select::ClassFirstFit);
        let fitting = newcomer
            .filter(|_| first_fit)
            .and_then(|newcomer| self.trees.lowest_fitting(class, newcomer.size));
        let slot = fitting.or_else(|| self.trees.lowest(class))?;
        self.remove(slot, contents);
        Some(slot)
    }
}

impl Eviction for Vsoc {
    fn admits(&self, access: &Access, contents: &Contents) -> bool {
        !self.is_partitioned()
            || contents.space_for(access.size) <= contents.capacity() / CLASSES as u64
    }

    fn displace(&mut self, newcomer: &Access, contents: &Contents) -> Option<Slot> {
        let class = self.class(newcomer.size);
        let wanted = self.spaces[class] + contents.space_for(newcomer.size);
        if !self.is_partitioned() || wanted <= contents.capacity() / CLASSES as u64 {
            return None;
        }
        self.victim(class, Some(newcomer), contents)
    }

    fn insert(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        self.place(slot, access, access.tick as u32, contents);
    }

    fn hit(&mut self, slot: Slot, access: &Access, contents: &Contents) {
        let tick =
            if self.order == Order::Lfu { self.trees.key(slot).1 } else { access.tick as u32 };
        self.remove(slot, contents);
        self.place(slot, access, tick, contents);
    }

    fn remove(&mut self, slot: Slot, contents: &Contents) {
        let class = self.class(contents.size(slot));
        self.trees.remove(class, slot);
        self.spaces[class] -= contents.space(slot);
    }

    /// Partitions make their own room, so with them this is reached only under a watermark or when
    /// the cache shrinks. The fullest gives way.
    fn evict(&mut self, _: u64, newcomer: Option<&Access>, contents: &Contents) -> Option<Slot> {
        // Of equal spaces the first class is chosen, which is the only one without partitions.
        let class = (0..CLASSES).rev().max_by_key(|&class| self.spaces[class])?;
        self.victim(class, newcomer, contents)
    }

    fn preview(&self, _: &Contents, visit: &mut dyn FnMut(Slot, f64) -> bool) {
        let mut slots = (0..CLASSES).flat_map(|class| self.trees.iter(class));
        slots.all(|slot| visit(slot, unordered(self.trees.key(slot).0)));
    }

    fn prefetch(&self, _: ObjectId, slot: Slot) {
        self.trees.prefetch(slot);
    }

    #[cfg(test)]
    fn checked_slots(&self, contents: &Contents) -> Vec<Slot> {
        for class in 0..CLASSES {
            assert!(self.trees.iter(class).all(|slot| self.class(contents.size(slot)) == class));
            let space: u64 = self.trees.iter(class).map(|slot| contents.space(slot)).sum();
            assert_eq!(space, self.spaces[class]);
        }
        self.trees.self_check()
    }
}

#[cfg(test)]
mod tests {
    use crate::engine::testing::outcomes;

    fn vsoc(order: &str, select: &str, capacity_bytes: u64, script: &str) -> String {
        outcomes(&format!("vsoc:order={order}:select={select}"), capacity_bytes, script)
    }

    #[test]
    fn first_fit_takes_one_large_victim_or_falls_back() {
        let script = "a:2 b:2 c:6 n:4 a:2 b:2";
        assert_eq!(vsoc("lru", "first-fit", 10, script), "----HH");
        assert_eq!(vsoc("lru", "until-fit", 10, script), "------");
        assert_eq!(vsoc("lru", "first-fit", 10, "a:2 b:3 c:3 n:4 c:3 b:3"), "----HH");
    }

    #[test]
    fn classes_compete_only_within_their_third() {
        let script = "s:100 a:6000 b:12000 n:7000 s:100 a:6000";
        assert_eq!(vsoc("lru", "class-until-fit", 60_000, script), "----H-");
        assert_eq!(vsoc("lru", "class-first-fit", 60_000, script), "----HH");
        assert_eq!(vsoc("lru", "class-first-fit", 60_000, "a:20001 a:20001"), "--");
    }

    #[test]
    fn the_time_since_the_start_is_divided_by_size() {
        // By size a has 10 / 4 against 30 / 16 for b; by its logarithm, 10 / 2 against 30 / 4.
        let script = "z:0@1000 a:4@1010 b:16@1030 z:0 n a:4";
        assert_eq!(vsoc("lru", "by-size", 20, &script.replace("z:0 n", "z:0@1099 n")), "---H-H");
        assert_eq!(vsoc("lru", "by-log-size", 20, script), "---H--");
    }

    #[test]
    fn each_order_picks_its_own_victim() {
        // a is the oldest, b the rarest so far, c the last to return, and d the rarest from here.
        let script = "a a b c c d d n d b a c a b c";
        let after = |order| vsoc(order, "until-fit", 4, script)[8..12].to_owned();
        assert_eq!(after("lru")[..3], *"HH-");
        assert_eq!(after("lfu")[..2], *"H-");
        assert_eq!(after("ttnr"), "HHH-");
        assert_eq!(after("freq"), "-HHH");
    }
}
