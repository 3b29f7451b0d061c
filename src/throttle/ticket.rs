//! A request's wait at one gate: first for the turn, then as the head for the limits.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::ThrottleError;
use super::gate::{Admission, Claim, Cost, Gate, GateWaiter, HEAD, QUEUE, State};
use super::timeline::{NEVER, Nanos};
use crate::time::Sleep;
use crate::wait::{Arrival, Line, Verdict};

/// The turn, passed on when dropped.
struct Turn(Arc<Gate>);

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.pass_turn();
    }
}

/// What only the head has.
struct Head {
    alarm: Option<(Nanos, Sleep)>,
    _turn: Turn,
}

pin_project! {
    pub(super) struct Ticket {
        // In `QUEUE` until `head` is set, and after that in `HEAD`.
        #[pin]
        waiter: GateWaiter,
        head: Option<Head>,
        // `max_wait` is the same for everyone, so deadlines come in the order of the queue, and
        // the head's timer serves them all.
        deadline: Nanos,
    }
}

impl Ticket {
    #[inline]
    pub(super) fn new(gate: Arc<Gate>) -> Self {
        Self { waiter: GateWaiter::new(gate), head: None, deadline: NEVER }
    }

    #[inline]
    pub(super) fn gate(&self) -> &Gate {
        self.waiter.handle()
    }

    #[inline]
    pub(super) fn is_new(&self) -> bool {
        !self.is_head() && !self.waiter.has_joined()
    }

    #[inline]
    pub(super) fn is_head(&self) -> bool {
        self.head.is_some()
    }

    pub(super) fn is_terminated(&self) -> bool {
        self.waiter.is_terminated()
    }

    /// Stops watching the limits, in order to try them.
    pub(super) fn claim(mut self: Pin<&mut Self>) -> Claim<'_> {
        if self.is_head() {
            self.as_mut().project().waiter.cancel();
        }
        let this = self.into_ref().get_ref();
        this.gate().claim(this.is_head())
    }

    /// Gives up the place in the queue, or the turn.
    pub(super) fn leave(self: Pin<&mut Self>) {
        let this = self.project();
        this.waiter.cancel();
        *this.head = None;
    }

    /// Gives up the handle, but not yet the turn.
    #[inline]
    pub(super) fn finish(self: Pin<&mut Self>) -> Arc<Gate> {
        let mut waiter = self.project().waiter;
        waiter.as_mut().cancel();
        waiter.finish()
    }

    /// After a failed attempt at `now`: waits until another is worth making.
    ///
    /// `blocked_here` is false if this gate would have let the request through, and another did not.
    pub(super) fn poll_wait(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        now: Nanos,
        cost: u64,
        blocked_here: bool,
    ) -> Poll<Result<(), ThrottleError>> {
        let waiting_for_turn = !self.is_head();
        if waiting_for_turn {
            if let Poll::Ready(result) = self.as_mut().poll_turn(cx, now, cost) {
                return Poll::Ready(result);
            }
        }
        if now >= self.deadline {
            return Poll::Ready(Err(ThrottleError::TimedOut));
        }
        if waiting_for_turn {
            Poll::Pending
        } else {
            self.poll_limits(cx, now, cost, blocked_here).map(Ok)
        }
    }

    fn poll_turn(
        self: Pin<&mut Self>,
        cx: &Context<'_>,
        now: Nanos,
        cost: u64,
    ) -> Poll<Result<(), ThrottleError>> {
        let mut this = self.project();
        let mut refusal = None;
        let arrive = |rule: &Admission, state: &mut State, [queue, ..]: [Line<'_, Cost>; 3]| {
            *this.deadline = now.saturating_add(rule.max_wait);
            refusal = state
                .refusal(cost)
                .or((state.queued(&queue) >= rule.max_queue).then_some(ThrottleError::QueueFull));
            let verdict = match refusal {
                Some(_) => Some(Verdict::Dismissed),
                None => state.turn.try_take(1).then_some(Verdict::Granted),
            };
            Arrival { line: QUEUE, request: Cost(cost), verdict }
        };
        let verdict = ready!(this.waiter.as_mut().poll(cx, |gate| gate, arrive));
        this.waiter.as_mut().accept();
        let gate = this.waiter.handle();
        if verdict == Verdict::Dismissed {
            // Only a close or a smaller budget ends a wait in the queue.
            let dismissal =
                || if gate.is_closed() { ThrottleError::Closed } else { ThrottleError::TooLarge };
            return Poll::Ready(Err(refusal.unwrap_or_else(dismissal)));
        }
        *this.head = Some(Head { alarm: None, _turn: Turn(Arc::clone(gate)) });
        Poll::Ready(Ok(()))
    }

    fn poll_limits(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        now: Nanos,
        cost: u64,
        blocked_here: bool,
    ) -> Poll<()> {
        let mut this = self.project();
        let mut wake_at = *this.deadline;
        // The limits are read again while joining, so that no change since the attempt is missed.
        let changed = this.waiter.as_mut().poll(
            cx,
            |gate| gate,
            |_, state, _| {
                let changed = state.refusal(cost).is_some() || {
                    let (now, ready_at) = (state.limits.advance(now), state.limits.ready_at(cost));
                    if blocked_here {
                        wake_at = wake_at.min(ready_at);
                    }
                    (ready_at > now) != blocked_here
                };
                Arrival {
                    line: HEAD,
                    request: Cost(cost),
                    verdict: changed.then_some(Verdict::Dismissed),
                }
            },
        );
        let Some(Head { alarm, .. }) = this.head.as_mut().filter(|_| changed.is_pending()) else {
            return Poll::Ready(());
        };
        if alarm.as_ref().is_none_or(|(set_for, _)| *set_for != wake_at) {
            *alarm = this
                .waiter
                .handle()
                .rule
                .timeline
                .sleep_until(wake_at)
                .map(|sleep| (wake_at, sleep));
        }
        let Some((_, sleep)) = alarm else { return Poll::Pending };
        ready!(Pin::new(sleep).poll(cx));
        *alarm = None;
        Poll::Ready(())
    }
}
