//! One throttle's limits and queue, under one lock.
//!
//! The queue is a binary semaphore, `turn`. Whoever holds it is the head: the only waiter that looks at
//! the limits or runs a timer. The head charges itself when it is polled and everything fits, so the
//! charge falls at the moment that it is let through, and a cancelled request has nothing to give back
//! but the turn.

use std::sync::Arc;
use std::time::Duration;

use super::limits::Limits;
use super::meter::Receipt;
use super::timeline::{NEVER, Nanos, Timeline};
use super::{Stats, ThrottleError};
use crate::semaphore::{Count, Weight};
use crate::wait::{Line, Lines, Monitor, Rule, Waiter};

/// Those who wait for the turn.
pub(super) const QUEUE: u8 = 0;
/// The head, while it waits. It is dismissed, to look again, whenever something changes in its favour.
pub(super) const HEAD: u8 = 1;
/// Those who wait for the throttle to be idle.
pub(super) const IDLERS: u8 = 2;
const LINES: usize = 3;

pub(super) type Gate = Monitor<Admission, LINES>;
pub(super) type GateWaiter = Waiter<Arc<Gate>, Admission, LINES>;
type GateLines<'a> = Lines<'a, Cost, LINES>;

#[derive(Clone, Copy)]
pub(super) struct Cost(pub(super) u64);

/// Whatever it costs, a request needs one turn.
impl Weight for Cost {
    fn permits(self) -> usize {
        1
    }
}

/// The throttle's rule.
pub(super) struct Admission {
    pub(super) timeline: Timeline,
    pub(super) max_queue: usize,
    pub(super) max_wait: Nanos,
}

pub(super) struct State {
    pub(super) limits: Limits,
    pub(super) turn: Count,
    closed: bool,
    in_flight: usize,
    refused: u64,
}

impl Rule<LINES> for Admission {
    type State = State;
    type Request = Cost;

    fn return_grant(gate: &Gate, _line: usize, _: Cost) {
        gate.pass_turn();
    }
}

impl State {
    /// Why waiting would not help, if it would not.
    pub(super) fn refusal(&self, cost: u64) -> Option<ThrottleError> {
        if self.closed {
            return Some(ThrottleError::Closed);
        }
        (!self.limits.can_ever_fit(cost)).then_some(ThrottleError::TooLarge)
    }

    pub(super) fn queued(&self, queue: &Line<'_, Cost>) -> usize {
        queue.len() + usize::from(self.has_head())
    }

    pub(super) fn is_idle(&self) -> bool {
        self.in_flight == 0 && !self.has_head()
    }

    fn has_head(&self) -> bool {
        self.turn.free() == 0
    }

    /// Whether the request may go now.
    #[inline]
    fn check(&mut self, claim: &Claim<'_>, cost: u64) -> Result<(), ThrottleError> {
        if let Some(refusal) = self.refusal(cost) {
            return Err(refusal);
        }
        let now = self.limits.advance(claim.now);
        let ready_at =
            if self.has_head() && !claim.is_head { NEVER } else { self.limits.ready_at(cost) };
        if ready_at <= now {
            return Ok(());
        }
        Err(ThrottleError::NotReady {
            retry_after: (ready_at != NEVER).then(|| Duration::from_nanos(ready_at - claim.now)),
        })
    }

    fn charge(&mut self, cost: u64) -> Receipt {
        self.in_flight += 1;
        self.limits.charge(cost)
    }
}

/// A request's standing at one gate.
pub(super) struct Claim<'a> {
    pub(super) gate: &'a Gate,
    pub(super) now: Nanos,
    pub(super) is_head: bool,
}

/// A request passes its own gate and, under a [`KeyedThrottle`](super::KeyedThrottle), perhaps a shared one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    Own,
    Shared,
}

/// Charges both gates or neither. Returns the receipt of each, or which gate said no and why.
pub(super) fn admit(
    own: &Claim<'_>,
    shared: Option<&Claim<'_>>,
    cost: u64,
) -> Result<[Receipt; 2], (Level, ThrottleError)> {
    use ThrottleError::NotReady;

    own.gate.with(|state, _| {
        let verdict = state.check(own, cost);
        let Some(shared) = shared else {
            return verdict.map(|()| [state.charge(cost); 2]).map_err(|error| (Level::Own, error));
        };
        // A key's lock is always the outer one, and this section wakes nobody.
        shared.gate.with(|shared_state, _| match (verdict, shared_state.check(shared, cost)) {
            (Ok(()), Ok(())) => Ok([state.charge(cost), shared_state.charge(cost)]),
            (Err(NotReady { retry_after: one }), Err(NotReady { retry_after: other })) => Err((
                Level::Own,
                NotReady { retry_after: one.zip(other).map(|(one, other)| one.max(other)) },
            )),
            (Ok(()) | Err(NotReady { .. }), Err(error)) => Err((Level::Shared, error)),
            (Err(error), _) => Err((Level::Own, error)),
        })
    })
}

impl Gate {
    pub(super) fn open(admission: Admission, limits: Limits) -> Arc<Self> {
        let state = State { limits, turn: Count::new(1), closed: false, in_flight: 0, refused: 0 };
        Arc::new(Self::new(admission, state))
    }

    pub(super) fn claim(&self, is_head: bool) -> Claim<'_> {
        Claim { gate: self, now: self.rule.timeline.now(), is_head }
    }

    /// [`admit`] for a request with no other gate and no place in the queue.
    pub(super) fn admit_newcomer(&self, cost: u64) -> Option<Receipt> {
        let claim = self.claim(false);
        self.with(|state, _| state.check(&claim, cost).ok().map(|()| state.charge(cost)))
    }

    pub(super) fn pass_turn(&self) {
        self.with(|state, mut lines| {
            state.turn.signal(1, &mut lines[usize::from(QUEUE)]);
            report_if_idle(state, &mut lines);
        });
    }

    pub(super) fn release(&self) {
        self.with(|state, mut lines| {
            state.in_flight -= 1;
            if state.limits.release_slot() {
                lines[usize::from(HEAD)].dismiss_all();
            }
            report_if_idle(state, &mut lines);
        });
    }

    /// Changes the limits, and has the head look at them again.
    pub(super) fn adjust<O>(
        &self,
        change: impl FnOnce(&mut Limits, &mut Line<'_, Cost>) -> O,
    ) -> O {
        let now = self.rule.timeline.now();
        self.with(|state, [mut queue, mut head, _]| {
            state.limits.advance(now);
            head.dismiss_all();
            change(&mut state.limits, &mut queue)
        })
    }

    pub(super) fn close(&self) {
        self.with(|state, [mut queue, mut head, _]| {
            state.closed = true;
            head.dismiss_all();
            queue.dismiss_all();
        });
    }

    pub(super) fn is_closed(&self) -> bool {
        self.with(|state, _| state.closed)
    }

    pub(super) fn count_refusal(&self) {
        self.with(|state, _| state.refused += 1);
    }

    pub(super) fn stats(&self) -> Stats {
        self.with(|state, [queue, ..]| Stats {
            in_flight: state.in_flight,
            queued: state.queued(&queue),
            admitted: state.limits.charged(),
            refused: state.refused,
        })
    }
}

fn report_if_idle(state: &State, lines: &mut GateLines<'_>) {
    if state.is_idle() {
        lines[usize::from(IDLERS)].dismiss_all();
    }
}
