//! Getting through a throttle, with or without waiting.

use std::marker::PhantomPinned;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use pin_project_lite::pin_project;

use super::gate::{Bells, Gate};
use super::report::Event;
use super::rules::{Intent, Pass, Progress, TicketId, Wish};
use super::{ThrottleError, ThrottlePermit};
use crate::sys::spend_budget;
use crate::wait::named_future;

/// One request on its way through a gate. Dropping it gives up its ticket.
pub(super) struct Entrant {
    /// `None` once it has its permit or its error.
    gate: Option<Arc<Gate>>,
    wish: Wish,
    ticket: Option<TicketId>,
}

/// A permit, an error, or for [`Intent::Ask`] the news that it could go.
type Verdict = Result<Option<ThrottlePermit>, ThrottleError>;

impl Entrant {
    #[inline]
    pub(super) fn new(gate: Arc<Gate>, wish: Wish) -> Self {
        Self { gate: Some(gate), wish, ticket: None }
    }

    pub(super) fn is_terminated(&self) -> bool {
        self.gate.is_none()
    }

    #[inline]
    fn gate(&self) -> &Arc<Gate> {
        self.gate.as_ref().expect("future polled after completion")
    }

    #[inline]
    pub(super) fn poll_permit(
        &mut self,
        cx: &Context<'_>,
    ) -> Poll<Result<ThrottlePermit, ThrottleError>> {
        spend_budget(
            cx,
            #[inline(always)]
            || {
                if self.ticket.is_none() {
                    if let Some(permit) = self.admit_quickly() {
                        return Poll::Ready(Ok(permit));
                    }
                }
                self.poll_in_line(cx)
            },
        )
    }

    fn poll_in_line(&mut self, cx: &Context<'_>) -> Poll<Result<ThrottlePermit, ThrottleError>> {
        match self.ticket.and_then(|ticket| self.take_up_quickly(ticket)) {
            Some(permit) => Poll::Ready(Ok(permit)),
            None => self.poll(Intent::Go, Some(cx.waker())).map(permit_of),
        }
    }

    fn take_up_quickly(&mut self, ticket: TicketId) -> Option<ThrottlePermit> {
        let pass = self.gate().take_up_quickly(ticket, &self.wish)?;
        self.ticket = None;
        Some(self.permit(pass).reported(pass.waited, true))
    }

    /// Lets a newcomer through if nobody is queued and it fits.
    #[inline]
    pub(super) fn admit_quickly(&mut self) -> Option<ThrottlePermit> {
        let pass = self.gate().admit_quickly(&self.wish)?;
        Some(self.permit(pass).reported(0, false))
    }

    #[inline]
    pub(super) fn try_now(mut self) -> Result<ThrottlePermit, ThrottleError> {
        if let Some(permit) = self.admit_quickly() {
            return Ok(permit);
        }
        if let Some(error) = self.gate().refuse_quickly(&self.wish) {
            self.gate().home.reporter.report(|| Event::Refused(error));
            return Err(error);
        }
        match self.poll(Intent::Try, None) {
            Poll::Ready(verdict) => permit_of(verdict),
            Poll::Pending => unreachable!("a try never waits"),
        }
    }

    /// The long way. Whatever it gains is owned by `self` or by the result before any foreign code runs.
    pub(super) fn poll(&mut self, intent: Intent, waker: Option<&Waker>) -> Poll<Verdict> {
        let (mut waker, mut bells) = (waker.cloned(), Bells::in_poll());
        let has_waited = self.ticket.is_some();
        let Self { gate, wish, ticket } = self;
        let gate = gate.as_ref().expect("future polled after completion");
        let progress = gate.at_desk(&mut bells, |desk| desk.poll(wish, intent, ticket, &mut waker));
        if intent != Intent::Try {
            gate.note_waiter(&mut bells);
        }
        match progress {
            Progress::Admitted(pass) => {
                let permit = self.permit(pass);
                bells.ring();
                Poll::Ready(Ok(Some(permit.reported(pass.waited, has_waited))))
            }
            Progress::Refused(error) => {
                let gate = self.gate.take().expect("it was there above");
                bells.ring();
                if has_waited {
                    gate.home.reporter.report(|| Event::Left);
                }
                gate.home.reporter.report(|| Event::Refused(error));
                Poll::Ready(Err(error))
            }
            Progress::Joined(limit) => {
                bells.ring();
                gate.home.reporter.report(|| Event::Joined(limit));
                Poll::Pending
            }
            Progress::Waiting => {
                bells.ring();
                Poll::Pending
            }
            Progress::CouldGo => {
                bells.ring();
                Poll::Ready(Ok(None))
            }
        }
    }

    #[inline]
    fn permit(&mut self, pass: Pass) -> ThrottlePermit {
        let gate = self.gate.take().expect("future polled after completion");
        ThrottlePermit::new(gate, pass, self.wish.cost.clone())
    }

    fn cancel(&mut self, ticket: TicketId) {
        let (gate, mut bells) = (self.gate(), Bells::default());
        let _dropped_last = gate.at_desk(&mut bells, |desk| desk.leave(ticket));
        bells.ring();
        gate.home.reporter.report(|| Event::Left);
    }
}

#[inline]
fn permit_of(verdict: Verdict) -> Result<ThrottlePermit, ThrottleError> {
    verdict.map(|permit| permit.expect("only a request that asks is told that it could go"))
}

impl Drop for Entrant {
    #[inline]
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            self.cancel(ticket);
        }
    }
}

pin_project! {
    /// The future of [`Throttle::acquire`](super::Throttle::acquire) and its kin. It borrows nothing.
    #[must_use = "futures do nothing unless polled"]
    pub struct Acquire {
        entrant: Entrant,
        // Like the crate's other futures, it does not promise that it can be moved once polled.
        #[pin]
        pinned: PhantomPinned,
    }
}

named_future!([] Acquire, entrant);

impl Acquire {
    #[inline]
    pub(super) fn new(entrant: Entrant) -> Self {
        Self { entrant, pinned: PhantomPinned }
    }
}

impl Future for Acquire {
    type Output = Result<ThrottlePermit, ThrottleError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().entrant.poll_permit(cx)
    }
}
