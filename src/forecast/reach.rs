//! How far back a full cache remembers each kind of object.
//!
//! A store's *reach* is the depth of traffic after which it has lost an object that was not asked for
//! again. LRU's is its size. GDSF keeps an object the longer the smaller it is, and
//! `rock` for a random time. In each case what is within reach fills the store, which sets the scale.
//! Depths are in sizes of the real cache.

use super::constants::{LOCKED_IN, TILT, UNKEPT_POPULARITY};
use super::curve::Curve;
use crate::cache::amounts::{Amounts, Measure};
use crate::cache::layout::Geometry;
use crate::engine::figures::{StoreShape, Window};
use crate::engine::warm_up::{SizeClass, WarmUp, loses_markers};

/// The means of the four quarters of an exponential distribution.
const RANDOM_TIMES: [f64; 4] = [0.137, 0.477, 1.0, 2.386];
/// Stands for a store with no limit.
const FARTHEST: f64 = 1e9;

/// Objects that the real cache treats alike, and another cache too.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cell {
    /// Their first requests that the real cache's past could answer, and that the other cache's could.
    pub real_firsts: Amounts,
    pub firsts: Amounts,
    /// 0 where a cache does not keep them.
    pub real_reach: f64,
    pub reach: f64,
    /// The other cache's store, and the space that they take in it for each unit of depth.
    store: usize,
    space: f64,
}

/// A cache beside the real one.
#[derive(Clone, Debug)]
pub(super) struct Reaches {
    pub cells: Vec<Cell>,
    /// For each store, its size and the most by which it reaches further until it is full.
    stores: Vec<(f64, f64)>,
}

/// Objects of one class of sizes, which all vary or none do.
#[derive(Clone, Copy, Debug, Default)]
struct Kind {
    /// Those that the cache's past could answer.
    firsts: Amounts,
    /// For each unit of depth: their number, and the space that they take in their store.
    objects: f64,
    space: f64,
    store: Option<usize>,
    /// How long the store keeps them, against its other objects.
    time: f64,
    /// Whether they vary, in a store that loses markers.
    is_stranded: bool,
}

/// One cache's stores, on the requests of one engine.
pub(super) struct Keeping<'a> {
    shapes: &'a [StoreShape],
    kinds: Vec<Kind>,
    /// As in [`Reaches`], and the reach for a time of 1.
    stores: Vec<(f64, f64)>,
    scales: Vec<f64>,
    /// Depth goes with this power of time.
    pub exponent: f64,
}

impl<'a> Keeping<'a> {
    /// `window` is the real cache's. With an `exponent` of 0, every store acts as LRU.
    pub fn of(shapes: &'a [StoreShape], warm_up: &WarmUp, window: &Window, exponent: f64) -> Self {
        let real_bytes = window.limits.usable_bytes.unwrap_or(1.0);
        let depth_bytes = window.warm_up.depth_bytes().max(1.0);
        let kind = |(class, at): (&SizeClass, i32), varies: bool| {
            let firsts = if varies { class.varying } else { class.first - class.varying };
            let size = sizes(at)[1];
            let store = shapes.iter().position(|StoreShape { geometry, .. }| {
                firsts.requests > 0.0
                    && (geometry.min_object_bytes..=geometry.max_object_bytes).contains(&size)
            })?;
            let StoreShape { geometry, policy } = &shapes[store];
            let is_stranded = varies && loses_markers(policy);
            let has_marker = varies && !is_stranded && geometry.block_bytes > 1;
            let marker_bytes = if has_marker { geometry.block_bytes as f64 } else { 0.0 };
            let depth = class.space_bytes * firsts.requests / class.first.requests / depth_bytes;
            let objects = depth / footprint(&window.disk, at);
            let tilt = if policy == "gdsf" { TILT } else { 0.0 };
            Some(Kind {
                firsts: firsts * if is_stranded { LOCKED_IN } else { 1.0 },
                objects,
                space: objects * (footprint(geometry, at) + marker_bytes),
                store: Some(store),
                time: ((size + geometry.overhead_bytes) as f64).powf(-tilt),
                is_stranded,
            })
        };
        let classes = warm_up.by_size.iter().zip(0..);
        let kinds = classes.flat_map(|it| [false, true].map(|varies| kind(it, varies)));
        let kinds = kinds.map(Option::unwrap_or_default).collect();
        let mut keeping = Self { shapes, kinds, stores: Vec::new(), scales: Vec::new(), exponent };
        for (at, StoreShape { geometry, policy }) in shapes.iter().enumerate() {
            let size = (geometry.capacity_bytes as f64 / real_bytes).min(FARTHEST);
            let scale_at = |space: &dyn Fn(&Kind) -> f64| {
                let held = keeping.kinds.iter().filter(|it| it.store == Some(at));
                let filled = held.map(|it| space(it) * mean(&keeping.spread(it))).sum::<f64>();
                (size / filled).min(FARTHEST)
            };
            let scale = scale_at(&|it| it.space);
            // Objects collide as often before a `rock` is full as after.
            let by_index = scale_at(&|it| it.objects * geometry.block_bytes as f64);
            let most = if policy == "rock" { (by_index / scale).max(1.0) } else { FARTHEST };
            keeping.stores.push((size, most));
            keeping.scales.push(scale);
        }
        keeping
    }

    fn is_random(&self, kind: &Kind) -> bool {
        kind.store.is_some_and(|at| self.shapes[at].policy == "rock")
    }

    /// Equally likely reaches, but for the store's scale.
    fn spread(&self, kind: &Kind) -> Vec<f64> {
        let times: &[f64] = if self.is_random(kind) { &RANDOM_TIMES } else { &[1.0] };
        times.iter().map(|time| (time * kind.time).powf(self.exponent)).collect()
    }

    fn reaches(&self, kind: &Kind) -> Vec<f64> {
        let scale = kind.store.map_or(0.0, |at| self.scales[at]);
        self.spread(kind).iter().map(|it| it * scale).collect()
    }

    /// The same entries of the same index give an object the same luck.
    fn index(&self, kind: &Kind) -> Option<u64> {
        let geometry = self.shapes[kind.store?].geometry;
        self.is_random(kind).then_some(geometry.capacity_bytes / geometry.block_bytes)
    }

    pub fn beside(&self, real: &Self) -> Reaches {
        let mut all = Reaches { cells: Vec::new(), stores: self.stores.clone() };
        for (ours, theirs) in self.kinds.iter().zip(&real.kinds) {
            if ours.store.is_none() && theirs.store.is_none() {
                continue;
            }
            let common = Amounts::each(|it| ours.firsts[it].min(theirs.firsts[it]));
            let common_space = ours.space * (common.requests / ours.firsts.requests).min(1.0);
            // Replies that vary are as popular as any. What a limit or a rule keeps out may not be.
            let popularity =
                if ours.is_stranded != theirs.is_stranded { 1.0 } else { UNKEPT_POPULARITY };
            let unkept = (ours.firsts - common) * popularity;
            let (reaches, real_reaches) = (self.reaches(ours), real.reaches(theirs));
            let is_paired = self.index(ours).is_some_and(|it| Some(it) == real.index(theirs));
            let (store, share) = (ours.store.unwrap_or(0), 1.0 / reaches.len() as f64);
            for (at, &reach) in reaches.iter().enumerate() {
                let cell = Cell { store, reach, ..Cell::default() };
                all.add(Cell { firsts: unkept, space: ours.space - common_space, ..cell }, share);
                let real_reaches = if is_paired { &real_reaches[at..=at] } else { &real_reaches };
                for &real_reach in real_reaches {
                    let (real_firsts, space) = (theirs.firsts, common_space);
                    let cell = Cell { real_firsts, firsts: common, real_reach, space, ..cell };
                    all.add(cell, share / real_reaches.len() as f64);
                }
            }
        }
        all
    }
}

impl Reaches {
    fn add(&mut self, cell: Cell, share: f64) {
        if cell.real_firsts.requests + cell.firsts.requests <= 0.0 {
            return;
        }
        let place = |it: &Cell| (it.store, it.reach, it.real_reach);
        let Cell { store, reach, real_reach, .. } = cell;
        let at = self.cells.iter().position(|it| place(it) == place(&cell)).unwrap_or_else(|| {
            self.cells.push(Cell { store, reach, real_reach, ..Cell::default() });
            self.cells.len() - 1
        });
        let sum = &mut self.cells[at];
        sum.real_firsts += cell.real_firsts * share;
        sum.firsts += cell.firsts * share;
        sum.space += cell.space * share;
    }

    /// The doublings at which an LRU cache would miss as much of what both caches keep.
    pub fn size(&self, curve: Curve, measure: Measure) -> f64 {
        let (mut missed, mut all) = (0.0, 0.0);
        for cell in self.cells.iter().filter(|it| it.real_reach > 0.0) {
            missed += cell.firsts[measure] * curve.misses(0.0, cell.reach.log2());
            all += cell.firsts[measure];
        }
        if all > 0.0 { curve.size_for(missed / all) } else { 0.0 }
    }

    /// Each cell's reach in a simulation that has been given only what is within `known`. It has the
    /// room that the rest would take, and so keeps what it has for longer.
    pub fn so_far(&self, known: &[f64]) -> Vec<f64> {
        let stretch = |(at, &(size, most)): (usize, &(f64, f64))| {
            let mut stretch = 1.0;
            // Each turn takes in the cells that the last one has brought to their limit.
            for _ in 0..self.cells.len() {
                let (mut fixed, mut growing) = (0.0, 0.0);
                for (cell, &known) in self.cells.iter().zip(known).filter(|it| it.0.store == at) {
                    match cell.reach * stretch < known {
                        true => growing += cell.space * cell.reach,
                        false => fixed += cell.space * known,
                    }
                }
                let next = ((size - fixed) / growing).min(most);
                if growing <= 0.0 || next <= stretch * 1.001 {
                    break;
                }
                stretch = next;
            }
            stretch
        };
        let stretches = Vec::from_iter(self.stores.iter().enumerate().map(stretch));
        let reach = |cell: &Cell| cell.reach * stretches.get(cell.store).unwrap_or(&1.0);
        self.cells.iter().zip(known).map(|(cell, &known)| reach(cell).min(known)).collect()
    }
}

/// Three sizes that stand for a class, the typical one in the middle.
fn sizes(class: i32) -> [u64; 3] {
    [-5.0, -3.0, -1.0].map(|sixths: f64| (f64::from(class) + sixths / 6.0).exp2().ceil() as u64)
}

fn footprint(geometry: &Geometry, class: i32) -> f64 {
    mean(&sizes(class).map(|size| geometry.footprint(size) as f64))
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::warm_up::{Period, RealLimits};
    use crate::units::{KB, MB};

    fn store(policy: &str, block_bytes: u64) -> [StoreShape; 1] {
        [StoreShape {
            geometry: Geometry { block_bytes, ..Geometry::exact(MB) },
            policy: policy.into(),
        }]
    }

    /// Beside an LRU cache of the same size, for objects of 3 KB and of 45 KB that add as much depth.
    fn reaches(shapes: &[StoreShape]) -> Reaches {
        let (real, mut warm_up) = (store("lru", 4 * KB), WarmUp::default());
        warm_up.by_size = vec![SizeClass::default(); 17];
        for (class, objects, size) in [(12, 120.0, 3 * KB), (16, 10.0, 45 * KB)] {
            let (first, space_bytes) = (Amounts::of(objects, size), 480.0 * KB as f64);
            warm_up.by_size[class] = SizeClass { first, space_bytes, ..SizeClass::default() };
        }
        warm_up.periods = vec![Period { depth_bytes: 960.0 * KB as f64, ..Period::default() }];
        let limits = RealLimits { usable_bytes: Some(MB as f64), ..RealLimits::default() };
        let window = Window { warm_up, limits, disk: real[0].geometry, ..Window::default() };
        let keeping = |shapes| Keeping::of(shapes, &window.warm_up, &window, 0.8);
        keeping(shapes).beside(&keeping(&real))
    }

    fn sizes(shapes: &[StoreShape]) -> Amounts {
        Amounts::each(|it| reaches(shapes).size(Curve { slope: 0.2, bend: 1.2 }, it))
    }

    #[test]
    fn a_rock_is_worth_less_than_its_size_and_least_with_large_slots() {
        let [lru, small, large] = [("lru", 4), ("rock", 4), ("rock", 16)]
            .map(|(policy, block)| sizes(&store(policy, block * KB)).requests);
        assert!(lru.abs() < 1e-6 && (-0.5..-0.1).contains(&small), "{lru} {small}");
        assert!((1.2..1.6).contains(&(small - large)), "{small} {large}");
    }

    #[test]
    fn gdsf_is_larger_for_requests_and_smaller_for_bytes() {
        let Amounts { requests, bytes } = sizes(&store("gdsf", 4 * KB));
        assert!(requests > 0.5 && bytes < -0.2, "{requests} {bytes}");
    }

    #[test]
    fn a_simulation_keeps_large_objects_for_as_long_as_it_lacks_the_small_ones() {
        let gdsf = reaches(&store("gdsf", 4 * KB));
        let steady = Vec::from_iter(gdsf.cells.iter().map(|it| it.reach));
        assert_eq!([0.5, 100.0].map(|known| gdsf.so_far(&[known; 2])), [vec![0.5; 2], steady]);
        let [small, large] = gdsf.so_far(&[1.2; 2])[..] else { unreachable!() };
        assert!(small == 1.2 && (large - 0.8).abs() < 1e-6, "{small} {large}");
    }
}
