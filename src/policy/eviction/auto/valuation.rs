//! A resident's value: its class's worth at its age, times its cost over its space.

use serde::{Deserialize, Serialize};

use super::model::Predictor;
use super::returns::ClassId;
use crate::cache::access::{Access, Cost};
use crate::cache::contents::Contents;

/// Each class has a queue for each step of cost over space.
pub(super) const DENSITIES: usize = 40;

/// Everything that values depend on.
#[derive(Serialize, Deserialize)]
pub(super) struct Valuation {
    pub goal: Cost,
    pub model: Predictor,
    /// Cost over space at each of the [`DENSITIES`] steps.
    densities: Vec<f32>,
    /// The low half of the clock at which ages are taken.
    pub clock: u32,
}

/// For a goal: the exponent of the highest cost over space, and the steps in each halving.
fn density_scale(goal: Cost) -> (i32, u32) {
    match goal {
        Cost::Bytes => (0, 2),
        Cost::Requests => (-6, 2),
        Cost::Time => (10, 1),
    }
}

#[inline]
pub(super) fn queue_number(class: ClassId, density_step: usize) -> usize {
    class * DENSITIES + density_step
}

impl Valuation {
    pub fn new(goal: Cost, model: Predictor) -> Self {
        let (top, steps) = density_scale(goal);
        let density = |step: usize| (top as f32 - step as f32 / steps as f32).exp2();
        Self { goal, model, densities: (0..DENSITIES).map(density).collect(), clock: 0 }
    }

    /// Takes a queue's number and the clock at a last request, which may be later than ours.
    #[inline]
    pub fn of(&self) -> impl Fn(usize, u32) -> f32 {
        move |queue, since| {
            let age = self.clock.wrapping_sub(since);
            let age = if age > u32::MAX - u32::MAX / 8 { 0 } else { age };
            self.densities[queue % DENSITIES] * self.model.worth(queue / DENSITIES, age)
        }
    }

    /// The nearest step to an object's cost over space.
    #[inline]
    pub fn density_step(&self, access: &Access, contents: &Contents) -> usize {
        let (top, steps) = density_scale(self.goal);
        let density = self.goal.of(access) / contents.footprint(access.size).max(1) as f64;
        let scaled = if steps == 2 { density * density } else { density };
        let exponent = ((scaled * std::f64::consts::SQRT_2).to_bits() >> 52) as i32 - 1023;
        (top * steps as i32 - exponent).clamp(0, DENSITIES as i32 - 1) as usize
    }

    #[inline]
    pub fn density(&self, access: &Access, contents: &Contents) -> f32 {
        self.densities[self.density_step(access, contents)]
    }
}
