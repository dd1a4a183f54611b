//! How likely Squid is to have kept an object, by how much it has stored since its last use.

use serde::{Deserialize, Serialize};

/// Two for each doubling of a distance.
const STEPS: usize = 64;
/// About this many of the latest repeats count at each step.
const MEMORY: f32 = 128.0;
/// The curve is fitted again after an eighth more repeats, or at the latest after this many.
const LONGEST_WAIT: u32 = 256;
/// These four are fitted to simulated caches like those of the tests. Each step starts from a
/// guess that is worth a part of one repeat. The guess is what older steps show, with each of their
/// misses counted in part, or what younger ones do, fading by the step and with some misses added.
const GUESS_WEIGHT: f32 = 0.3;
const OLDER_MISS: f32 = 0.3;
const FADE: f32 = 0.4;
const CAUTION: f32 = 2.0;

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
    pub has_hit: bool,
    wait: u32,
}

impl Curve {
    #[inline]
    pub fn kept(&self, step: usize) -> f32 {
        self.cells.get(step).map_or(0.0, |cell| cell.kept)
    }

    #[inline]
    pub fn observe(&mut self, step: usize, is_hit: bool, trials: f32) {
        if self.cells.len() != STEPS {
            self.cells = vec![Cell::default(); STEPS];
        }
        let cell = &mut self.cells[step];
        let keep = if cell.trials > MEMORY { 1.0 - trials / MEMORY } else { 1.0 };
        cell.hits = cell.hits * keep + f32::from(is_hit);
        cell.trials = cell.trials * keep + trials;
        self.repeats = self.repeats.saturating_add(1);
        self.has_hit |= is_hit;
        match self.wait.checked_sub(1) {
            Some(wait) => self.wait = wait,
            None => {
                self.wait = (self.repeats / 8).min(LONGEST_WAIT);
                self.fit();
            }
        }
    }

    #[inline(never)]
    fn fit(&mut self) {
        // Neighbours are pooled until the share of hits falls from each block to the next.
        let mut blocks = [(0.0f32, 0.0f32, 0); STEPS];
        let (mut count, mut younger) = (0, (0.0, 0.0));
        let misses = |cell: &Cell| (cell.trials - cell.hits).max(0.0);
        let mut older =
            self.cells.iter().fold((0.0, 0.0), |sum, it| (sum.0 + it.hits, sum.1 + misses(it)));
        for (step, cell) in self.cells.iter().enumerate() {
            older = (f32::max(older.0 - cell.hits, 0.0), f32::max(older.1 - misses(cell), 0.0));
            let by_older = older.0 / (older.0 + OLDER_MISS * older.1 + 1.0);
            let guess = by_older.max(younger.0 / (younger.1 + CAUTION));
            younger = (FADE * (younger.0 + cell.hits), FADE * (younger.1 + cell.trials));
            let mut block =
                (cell.hits + GUESS_WEIGHT * guess, cell.trials + GUESS_WEIGHT, step + 1);
            while count > 0 && blocks[count - 1].0 * block.1 < block.0 * blocks[count - 1].1 {
                count -= 1;
                block = (block.0 + blocks[count].0, block.1 + blocks[count].1, block.2);
            }
            blocks[count] = block;
            count += 1;
        }
        let mut start = 0;
        for &(hits, trials, end) in &blocks[..count] {
            self.cells[std::mem::replace(&mut start, end)..end]
                .iter_mut()
                .for_each(|cell| cell.kept = hits / trials);
        }
    }
}
