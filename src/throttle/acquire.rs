//! Getting through a throttle, with or without waiting.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::gate::{Gate, Level, admit};
use super::meter::Receipt;
use super::permit::Slot;
use super::ticket::Ticket;
use super::{ThrottleError, ThrottlePermit};
use crate::wait::named_future;

pub(super) fn try_acquire(
    own: &Arc<Gate>,
    shared: Option<&Arc<Gate>>,
    cost: u64,
) -> Result<ThrottlePermit, ThrottleError> {
    let receipts = admit(&own.claim(false), shared.map(|gate| gate.claim(false)).as_ref(), cost)
        .map_err(|denial| refuse(own, shared.map(|gate| &**gate), denial))?;
    Ok(permit(Arc::clone(own), shared.cloned(), receipts, cost))
}

#[inline]
fn permit(
    own: Arc<Gate>,
    shared: Option<Arc<Gate>>,
    receipts: [Receipt; 2],
    cost: u64,
) -> ThrottlePermit {
    let shared = shared.map(|gate| Slot { gate, receipt: receipts[1] });
    ThrottlePermit { own: Slot { gate: own, receipt: receipts[0] }, shared, cost }
}

fn refuse(
    own: &Gate,
    shared: Option<&Gate>,
    (level, error): (Level, ThrottleError),
) -> ThrottleError {
    own.count_refusal();
    if let (Some(shared), Level::Shared) = (shared, level) {
        shared.count_refusal();
    }
    error
}

pin_project! {
    /// The future of [`Throttle::acquire`](super::Throttle::acquire) and its kin. It borrows nothing.
    #[must_use = "futures do nothing unless polled"]
    pub struct Acquire {
        #[pin]
        own: Ticket,
        #[pin]
        shared: Option<Ticket>,
        cost: u64,
    }
}

named_future!([] Acquire, own);

impl Acquire {
    #[inline]
    pub(super) fn new(own: Arc<Gate>, shared: Option<Arc<Gate>>, cost: u64) -> Self {
        Self { own: Ticket::new(own), shared: shared.map(Ticket::new), cost }
    }

    /// A request queues at the shared gate only while it is the head of its own and fits there. So a
    /// saturated key holds up no other.
    fn poll_admission(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<[Receipt; 2], (Level, ThrottleError)>> {
        let mut this = self.project();
        let cost = *this.cost;
        loop {
            let own = this.own.as_mut().claim();
            let shared = this.shared.as_mut().as_pin_mut().map(Ticket::claim);
            let blocker = match admit(&own, shared.as_ref(), cost) {
                Err((level, ThrottleError::NotReady { .. })) => level,
                decided => return Poll::Ready(decided),
            };
            let (own_now, shared_now) = (own.now, shared.map_or(0, |claim| claim.now));
            let mut shared = this.shared.as_mut().as_pin_mut();
            if let Some(shared) = shared.take_if(|_| blocker == Level::Own) {
                shared.leave();
            }
            let own = this.own.as_mut().poll_wait(cx, own_now, cost, blocker == Level::Own);
            if own.map_err(|error| (Level::Own, error))?.is_pending() {
                let Some(shared) = shared.filter(|_| this.own.is_head()) else {
                    return Poll::Pending;
                };
                ready!(shared.poll_wait(cx, shared_now, cost, true))
                    .map_err(|error| (Level::Shared, error))?;
            }
        }
    }

    fn poll_in_line(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<ThrottlePermit, ThrottleError>> {
        Poll::Ready(match ready!(self.as_mut().poll_admission(cx)) {
            Ok(receipts) => {
                // The permit is made before the turn is passed, so that a waker's panic cannot leak its slot.
                let (own, shared) = self.as_mut().take_gates();
                let permit = permit(own, shared, receipts, self.cost);
                self.leave();
                Ok(permit)
            }
            Err(denial) => {
                self.as_mut().leave();
                let (own, shared) = self.take_gates();
                Err(refuse(&own, shared.as_deref(), denial))
            }
        })
    }

    fn leave(self: Pin<&mut Self>) {
        let this = self.project();
        if let Some(shared) = this.shared.as_pin_mut() {
            shared.leave();
        }
        this.own.leave();
    }

    fn take_gates(self: Pin<&mut Self>) -> (Arc<Gate>, Option<Arc<Gate>>) {
        let this = self.project();
        (this.own.finish(), this.shared.as_pin_mut().map(Ticket::finish))
    }
}

impl Future for Acquire {
    type Output = Result<ThrottlePermit, ThrottleError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        // The usual case, one gate and no wait, skips all the bookkeeping of waiting.
        if self.shared.is_none() && self.own.is_new() {
            if let Some(receipt) = self.own.gate().admit_newcomer(self.cost) {
                let this = self.project();
                return Poll::Ready(Ok(permit(this.own.finish(), None, [receipt; 2], *this.cost)));
            }
        }
        self.poll_in_line(cx)
    }
}
