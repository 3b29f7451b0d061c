//! Who goes next.
//!
//! After any change to a throttle, by a release, an answer, a setting or the timer, it *dispatches*: it takes the
//! steps that [`Engine::next_step`] names until that says to rest. So everyone who fits is woken together.
//!
//! The *front* is the waiter of the highest priority that came first (`Rank` in `waiter.rs`). Its *juniors* are those
//! whose rank comes after its own.

use super::cost::Cost;
use super::state::{Deadlines, Engine};
use super::waiter::{WaiterId, WaiterState};
use crate::throttle::error::ThrottleError;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{NEVER, Nanos};

/// How long an invitation holds its room: a tenth of a second. That outlasts any healthy executor's
/// delay, and is all that a forgotten future can cost those behind it.
pub(crate) const GRACE: Nanos = 100_000_000;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    /// Reserve room for it, and wake it.
    Invite(WaiterId),
    /// Give its room to those behind. It keeps its seniority.
    Lapse(WaiterId),
    /// Take its invitation back, and have it wait at its old place.
    Recall(WaiterId),
    TimeOut(WaiterId),
    Rest(Deadlines),
}

/// The waiters that one dispatch treats differently, for reasons that the engine's state does not show.
#[derive(Clone, Copy, Default)]
pub(crate) struct Exceptions {
    /// A waiter that had lapsed and is being polled now.
    pub(crate) back_from_lapse: Option<WaiterId>,
    /// A waiter that the caller is not ready to invite, though it fits. Those behind it wait too.
    pub(crate) held_back: Option<WaiterId>,
}

impl Engine {
    #[inline]
    pub(crate) fn next_step(&self, exceptions: Exceptions) -> Step {
        let (limits, now, mut rest) = (&self.limits, self.now(), Deadlines::NONE);
        let Some(queue) = self.queue.as_deref() else { return Step::Rest(rest) };

        // An invitation stands for the grace, and while everyone invited still fits.
        if let Some(oldest) = queue.oldest_invited() {
            if let WaiterState::Invited { until } = queue[oldest].state() {
                rest.lapse = until;
            }
            if rest.lapse <= now {
                return Step::Lapse(oldest);
            }
            if !limits.reservations_fit() {
                return Step::Recall(queue.newest_invited().unwrap_or(oldest));
            }
        }

        // Only the front can be invited.
        let front = queue.front();
        if let Some(front) = front.filter(|&front| Some(front) != exceptions.held_back) {
            let Some(obstacle) = limits.obstacle(&queue[front].cost) else {
                return Step::Invite(front);
            };
            rest.limits = limits.recheck_at(obstacle);
        }

        // One that returns from a lapse goes ahead of its juniors' invitations.
        let back_from_lapse = exceptions.back_from_lapse.map(|id| &queue[id]);
        let returned = back_from_lapse.filter(|waiter| waiter.state().is_waiting());
        if let Some(junior) = returned.and_then(|returned| queue.invited_junior_to(returned)) {
            return Step::Recall(junior);
        }

        // Everyone has the same `max_wait`, so the oldest is the first to reach it.
        let has_max_wait = self.policy.max_wait != NEVER;
        rest.lapse_matters = front.is_some() || has_max_wait;
        if let Some(oldest) = has_max_wait.then(|| queue.oldest()).flatten() {
            let deadline = queue[oldest].arrived.saturating_add(self.policy.max_wait);
            if deadline <= now {
                return Step::TimeOut(oldest);
            }
            rest.limits = rest.limits.min(deadline);
        }
        Step::Rest(rest)
    }

    /// Whether the next request will go, as far as this throttle is concerned, with no release or answer. One that is
    /// invited or has lapsed waits for a poll, and not for time.
    pub(crate) fn is_only_pacing(&self) -> bool {
        if self.queue.as_ref().is_some_and(|queue| queue.oldest_invited().is_some()) {
            return false;
        }
        let (front, plain) = (self.front(), Cost::new(1));
        match self.limits.obstacle(front.map_or(&plain, |id| &self.waiter(id).cost)) {
            Some(obstacle) => {
                obstacle.limit == Limit::Pause || self.limits.recheck_at(obstacle) != NEVER
            }
            None => front.is_some() || self.queued() == 0,
        }
    }

    /// Returns whether the dispatch goes on.
    #[inline]
    pub(crate) fn take_step(&mut self, step: Step) -> bool {
        match step {
            Step::Invite(id) => {
                let until = self.now().saturating_add(GRACE);
                self.set_state(id, WaiterState::Invited { until });
                self.wake(id);
            }
            Step::Lapse(id) => self.set_state(id, WaiterState::Lapsed),
            Step::Recall(id) => self.requeue(id),
            Step::TimeOut(id) => self.refuse(id, ThrottleError::TimedOut),
            Step::Rest(deadlines) => self.deadlines = deadlines,
        }
        !matches!(step, Step::Rest(_))
    }

    /// Takes every step that is due. `back_from_lapse` is as in [`Exceptions`].
    pub(crate) fn dispatch_with(&mut self, back_from_lapse: Option<WaiterId>) {
        while self.take_step(self.next_step(Exceptions { back_from_lapse, held_back: None })) {}
    }
}
