//! Policies that know the future, as bounds for the others. Only `replay` can run them.

pub(super) mod belady;
pub(super) mod belady_size;
pub(super) mod local_opt;

use std::sync::Arc;

use crate::cache::access::Access;
use crate::policy::future::{Future, NEVER};
use crate::policy::registry::Setting;

/// The input ahead. It is never saved, since `replay` saves nothing.
#[derive(Default)]
pub(super) struct Lookahead(Arc<Future>);

impl Lookahead {
    pub fn new(setting: &Setting) -> Self {
        Self(setting.future.clone().unwrap_or_default())
    }

    /// The tick after the last.
    pub fn end(&self) -> u64 {
        self.0.next.len() as u64
    }

    /// The tick of the next request for the same object; [`Lookahead::end`] if there is none.
    pub fn next(&self, access: &Access) -> u64 {
        self.0.next.get(access.tick as usize).map_or(u64::MAX, |&next| next.into()).min(self.end())
    }

    /// For each tick, how many requests for the same object follow it.
    pub fn remaining(&self) -> Vec<u32> {
        let mut remaining = vec![0; self.0.next.len()];
        for (tick, &next) in self.0.next.iter().enumerate().rev() {
            remaining[tick] = remaining.get(next as usize).map_or(0, |later| later + 1);
        }
        remaining
    }

    /// The object asked for at a tick, numbered in order of arrival, if it is cacheable.
    fn object(&self, tick: u64) -> Option<u32> {
        self.0.objects.get(tick as usize).copied().filter(|&object| object != NEVER)
    }
}
