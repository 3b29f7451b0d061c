//! A throttle's one timer, and when it must be set.
//!
//! It belongs to no waiter and to no task. Under the lock, [`Timer::follow`] decides that it needs a new deadline.
//! Outside the lock, `sleep.rs` asks the clock for a sleep until then.

use crate::throttle::engine::{Engine, Scheduler, WaiterId};
use crate::throttle::nanos::{NEVER, Nanos};
use crate::time::Sleep;

pub(super) struct Timer {
    /// [`NEVER`] if it is not set.
    pub(super) deadline: Nanos,
    /// Counts its settings, so that the end of an earlier one's sleep is ignored.
    pub(super) generation: u64,
    /// The second is the backstop for a clock that is not re-entrant.
    pub(super) sleeps: [Option<Sleep>; 2],
    /// Under such a clock: its sleep has ended, and it waits for a poll to do its work.
    pub(super) has_fired: bool,
    /// The waiter that was woken for that, and the end of the grace that began then.
    pub(super) woken: Option<(WaiterId, Nanos)>,
}

impl Timer {
    pub(super) const fn unset(generation: u64) -> Self {
        Self { deadline: NEVER, generation, sleeps: [None, None], has_fired: false, woken: None }
    }

    /// At the poll of `polled`. If the timer woke some other waiter to dispatch, this dispatches in its place, and counts
    /// that waiter's grace from its wake.
    #[inline]
    pub(super) fn dispatch_for_woken(&self, scheduler: &mut dyn Scheduler, polled: WaiterId) {
        if let Some((woken, grace_ends)) = self.woken.filter(|woken| woken.0 != polled) {
            scheduler.dispatch();
            scheduler.engine().lapse_by(woken, grace_ends);
            scheduler.dispatch();
        }
    }

    /// Takes the engine's deadline if that is sooner, and unsets the timer once nobody waits. A timer that will fire too
    /// early is left alone, since that costs less than a new sleep for each request. The exception is a clock that
    /// is not re-entrant, under which firing early would wake a task for nothing.
    ///
    /// A timer that `has_fired` is always set anew. Returns the generation that needs a new sleep, if anything changed.
    #[inline]
    pub(super) fn follow(&mut self, engine: &Engine, is_reentrant: bool) -> Option<u64> {
        let wanted = engine.timer_deadline();
        let is_early = wanted > self.deadline && (engine.queued() == 0 || !is_reentrant);
        (wanted < self.deadline || is_early || self.has_fired).then(|| {
            (self.deadline, self.has_fired, self.woken) = (wanted, false, None);
            self.generation += 1;
            self.generation
        })
    }
}
