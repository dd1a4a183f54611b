//! How likely Squid is to have kept an object, by the traffic since its last use.

use serde::{Deserialize, Serialize};

/// Two for each doubling of a distance.
const STEPS: usize = 64;
/// About this many of the latest repeats count at each step.
const MEMORY: f32 = 128.0;
/// The curve is fitted again after an eighth more repeats, or at the latest after this many.
const LONGEST_WAIT: u32 = 256;

#[inline]
pub(super) fn step(distance: u32) -> usize {
    let distance = distance.saturating_add(2);
    let log = distance.ilog2();
    (2 * log + (distance >> (log - 1) & 1) - 2) as usize
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Cell {
    hits: f32,
    /// The hits, and each miss by the chance that nothing but eviction could have caused it.
    trials: f32,
    /// As last fitted. It never rises with the step.
    kept: f32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Curve {
    /// By step; empty before the first repeat.
    cells: Vec<Cell>,
    repeats: u32,
    wait: u32,
}

impl Curve {
    #[inline]
    pub fn kept(&self, step: usize) -> Option<f32> {
        self.cells.get(step).map(|cell| cell.kept)
    }

    /// Returns whether a new fit is due.
    #[inline]
    pub fn observe(&mut self, step: usize, is_hit: bool, trials: f32) -> bool {
        if self.cells.len() != STEPS {
            self.cells = vec![Cell::default(); STEPS];
        }
        let cell = &mut self.cells[step];
        let keep = if cell.trials > MEMORY { 1.0 - trials / MEMORY } else { 1.0 };
        cell.hits = cell.hits * keep + f32::from(is_hit);
        cell.trials = cell.trials * keep + trials;
        self.repeats = self.repeats.saturating_add(1);
        let is_due = self.wait == 0;
        self.wait = if is_due { (self.repeats / 8).min(LONGEST_WAIT) } else { self.wait - 1 };
        is_due
    }

    /// With no `prior`, a step is trusted only as far as older objects have hit.
    #[inline(never)]
    pub fn fit(&mut self, prior: Option<&dyn Fn(usize) -> f32>) {
        // Neighbours are pooled until the share of hits falls from each block to the next.
        let mut blocks = [(0.0f32, 0.0f32, 0); STEPS];
        let mut count = 0;
        for (step, cell) in self.cells.iter().enumerate() {
            let (hits, trials) = prior.map_or((0.0, 0.0), |prior| (prior(step), 1.0));
            let mut block = (cell.hits + hits, cell.trials + trials, step + 1);
            if block.1 <= 0.0 {
                continue;
            }
            while count > 0 && blocks[count - 1].0 * block.1 < block.0 * blocks[count - 1].1 {
                count -= 1;
                block = (block.0 + blocks[count].0, block.1 + blocks[count].1, block.2);
            }
            blocks[count] = block;
            count += 1;
        }
        let mut blocks = blocks[..count].iter().peekable();
        let mut older: f32 = self.cells.iter().map(|cell| cell.hits).sum();
        for (step, cell) in self.cells.iter_mut().enumerate() {
            while blocks.next_if(|block| block.2 <= step).is_some() {}
            older = (older - cell.hits).max(0.0);
            let witnesses = older + cell.hits / 2.0;
            let trust = if prior.is_some() { 1.0 } else { witnesses / (witnesses + 1.0) };
            cell.kept = blocks.peek().map_or(0.0, |block| block.0 / block.1) * trust;
        }
    }
}
