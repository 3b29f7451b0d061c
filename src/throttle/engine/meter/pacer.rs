//! Spacing departures evenly.

use crate::throttle::nanos::Nanos;

/// Timers and executors are late. A departure that is no later than this keeps its place in the schedule, so the
/// next one is not late too.
pub(crate) const LATENESS: Nanos = 10_000_000;

/// When the next departure is due. Unlike a bucket it saves nothing up while it is idle.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pacer {
    due: Option<Nanos>,
}

impl Pacer {
    /// When the next departure is due, which may be up to [`LATENESS`] before `now`.
    pub(crate) fn due(self, now: Nanos) -> Nanos {
        self.due.filter(|due| now <= due.saturating_add(LATENESS)).unwrap_or(now)
    }

    /// A request leaves at `now`, and the next is due `interval` after it.
    pub(crate) fn depart(&mut self, now: Nanos, interval: Nanos) {
        self.due = Some(self.due(now).saturating_add(interval));
    }

    /// Brings the next departure forward, but not into the past.
    pub(crate) fn refund(&mut self, now: Nanos, span: Nanos) {
        self.due = self.due.map(|due| due.saturating_sub(span).max(due.min(now)));
    }

    pub(crate) fn idle_from(self) -> Nanos {
        self.due.unwrap_or(0)
    }
}
