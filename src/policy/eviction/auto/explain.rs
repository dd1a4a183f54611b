//! `auto`'s answer to `EXPLAIN`.

use super::Auto;
use super::age::{AGES, AgePoint};
use super::valuation::queue_number;
use crate::cache::access::Access;
use crate::cache::contents::Contents;
use crate::cache::eviction::Explanation;

impl Auto {
    pub(super) fn explain_object(&self, next: &Access, contents: &Contents) -> Explanation {
        let wait = self.returns.wait(next.object);
        let Some(id) = wait.class() else {
            let reason = Some(self.explain_admission(next, contents));
            return Explanation { reason, ..Default::default() };
        };
        let slot = contents.slot(next.object);
        let size = slot.map_or(next.size, |slot| contents.size(slot));
        let queue =
            queue_number(id, self.valuation.density_step(&Access { size, ..*next }, contents));
        let value =
            self.valuation.of()(queue, slot.map_or(wait.since, |slot| self.queues.stamp(slot)));
        let class = self.returns.classes[id].class;
        let age = (self.clock.at(next.tick) as u32).wrapping_sub(wait.since);
        let from = AgePoint::of(age).bin();
        let to = (from + 2).max(contents.count().max(1).ilog2() as usize).min(AGES - 1);
        let verdict = match (slot, self.queues.lowest()) {
            (Some(_), Some((_, lowest))) => format!("the next victim's value is {lowest:.2e}"),
            _ => self.explain_admission(next, contents),
        };
        let reason = format!(
            "after waiting {age} requests, {:.0}% of its class comes back within {}; {verdict}",
            100.0 * self.valuation.model.expectation(class).chance(from, to),
            2u64 << to,
        );
        Explanation {
            class: Some(class.describe()),
            value: Some(value.into()),
            reason: Some(reason),
        }
    }

    fn explain_admission(&self, next: &Access, contents: &Contents) -> String {
        if !self.writes.allow(next) {
            return "it would be refused, as the last 24 hours have used up the write budget"
                .into();
        }
        match self.values_at_stake(next, contents) {
            (_, None) => "it would be stored, as there is room".into(),
            (f32::INFINITY, _) => "it would be stored, and judged once its size is known".into(),
            (value, Some(lowest)) => format!(
                "storing {} is worth {value:.2e}{}, which is {} the next victim's {lowest:.2e}",
                if next.count > 1 { "it" } else { "a first request" },
                if self.write_price() > 0.0 { " net of the write" } else { "" },
                if value < lowest { "below" } else { "at least" },
            ),
        }
    }
}
