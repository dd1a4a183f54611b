//! The stretch of input that the forecasts cover.
//!
//! A window's evidence cannot be taken apart by time. So where only recent input is to count, a new
//! window opens at each seventh of the span, and the oldest that is within the span is the one in use.

use super::Engine;
use super::shadow::WindowMarks;
use super::warm_up::WarmUp;
use crate::cache::request::Request;
use crate::cache::serve::Visit;
use crate::cache::url_cache::Object;

pub(super) const WINDOWS_A_SPAN: u64 = 7;

impl Engine {
    /// Starts the forecasts' evidence afresh, so that they all cover the same requests.
    pub fn restart_window(&mut self) {
        self.serve_visits();
        self.open_window();
        while self.drop_oldest_window() {}
    }

    /// Comes after any change to the span or to the windows.
    pub(super) fn schedule_window(&mut self) {
        let newest = self.state.later_windows.last().unwrap_or(&self.state.warm_up);
        self.next_window_ms = self.span_ms.map_or(u64::MAX, |span_ms| {
            newest.began_ms.saturating_add((span_ms / WINDOWS_A_SPAN).max(1))
        });
    }

    #[cold]
    pub(super) fn roll_windows(&mut self) {
        self.serve_visits();
        self.open_window();
        let since_ms = self.recorder.clock.elapsed_ms().saturating_sub(self.span_ms.unwrap_or(0));
        let is_spent = |engine: &Self| {
            engine.state.warm_up.began_ms <= since_ms
                || engine.state.later_windows.len() as u64 > WINDOWS_A_SPAN
        };
        while is_spent(self) && self.drop_oldest_window() {}
    }

    fn open_window(&mut self) {
        let (urls, sample) = (&self.recorder.url_cache, self.recorder.sample);
        let known = (0..urls.span())
            .map(|id| &urls[id])
            .filter(|it| it.count > 0 && it.is(Object::FETCHED));
        let sizes =
            known.map(Object::size).filter(|&size| size <= self.real_limits.object_limit_bytes);
        let known_bytes = sizes
            .map(|size| self.disk.footprint(size) as f64 * f64::from(sample.weight(size)))
            .sum();
        let (totals, now_ms) = (&self.state.totals, self.recorder.clock.elapsed_ms());
        self.state.later_windows.push(self.state.warm_up.next_window(
            totals.requests.0,
            now_ms,
            totals.real_outcomes(),
            known_bytes,
        ));
        let earlier = self.state.later_windows.len() - 1;
        for at in 0..self.shadows.len() {
            let shadow = &self.shadows[at];
            let marks = WindowMarks {
                missed_before: self.all_missed(shadow),
                periods: vec![shadow.missed_for_space()],
                unused: 0,
            };
            // A new shadow has no marks for the earlier windows, which are about to be dropped.
            self.shadows[at].later_marks.resize_with(earlier, WindowMarks::default);
            self.shadows[at].later_marks.push(marks);
        }
        self.schedule_window();
    }

    /// Returns false if it is the only one.
    fn drop_oldest_window(&mut self) -> bool {
        if self.state.later_windows.is_empty() {
            return false;
        }
        self.state.warm_up = self.state.later_windows.remove(0);
        self.shadows.iter_mut().for_each(|shadow| shadow.marks = shadow.later_marks.remove(0));
        true
    }

    /// Counts a cacheable request in every window.
    #[inline]
    pub(super) fn count_in_windows(&mut self, request: &Request, visit: &Visit) {
        let space_bytes = self.disk.footprint(visit.access.size);
        let (state, limits) = (&mut self.state, &self.real_limits);
        if state.warm_up.count(request, visit, space_bytes, limits) {
            state.totals.inherited.add(&visit.load());
        }
        let mut is_due = state.warm_up.is_period_over(state.totals.requests.0);
        for later in &mut state.later_windows {
            later.count(request, visit, space_bytes, limits);
            is_due |= later.is_period_over(state.totals.requests.0);
        }
        if is_due {
            self.begin_periods();
        }
    }

    #[cold]
    fn begin_periods(&mut self) {
        self.serve_visits();
        let requests = self.state.totals.requests.0;
        let windows = [&mut self.state.warm_up].into_iter().chain(&mut self.state.later_windows);
        let due =
            windows.enumerate().filter(|(_, it): &(_, &mut WarmUp)| it.is_period_over(requests));
        for (at, window) in due {
            window.begin_period(requests);
            for shadow in &mut self.shadows {
                let missed = shadow.missed_for_space();
                let later = at.checked_sub(1).map(|at| &mut shadow.later_marks[at]);
                later.unwrap_or(&mut shadow.marks).periods.push(missed);
            }
        }
    }
}
