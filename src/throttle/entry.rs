//! Getting a permit and a ready backend at the same moment.

use std::task::{Context, Poll, ready};

use super::acquire::Entrant;
use super::limiter::{Backend, BoxError};
use super::rules::Intent;
use super::{Request, ThrottleError, ThrottlePermit};

pub(super) struct Entry {
    entrant: Entrant,
    /// Whether the throttle has said that it could go, so that the backend may be asked.
    has_turn: bool,
}

pub(super) enum Denial {
    Throttle(ThrottleError),
    Backend(BoxError),
}

impl From<Denial> for BoxError {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::Throttle(error) => error.into(),
            Denial::Backend(error) => error,
        }
    }
}

impl Entry {
    pub(super) fn new(request: Request) -> Self {
        Self { entrant: request.entrant(), has_turn: false }
    }

    /// Gets in if that takes no wait. A failure is not counted as a refusal.
    #[cfg(feature = "tower")]
    pub(super) fn try_now(
        request: Request,
        cx: &mut Context<'_>,
        backend: &mut dyn Backend,
    ) -> Option<ThrottlePermit> {
        let is_ready = matches!(backend.poll_ready(cx), Poll::Ready(Ok(())));
        let permit = is_ready.then(|| request.entrant().admit_quickly()).flatten();
        if permit.is_none() {
            backend.give_back();
        }
        permit
    }

    /// The backend is asked only when the throttle has room, so a request that queues reserves nothing of it.
    /// The charge comes last, so a request that waits for the backend is still one of the queue, within its
    /// bounds, and many cannot leave in a bunch when the backend recovers.
    pub(super) fn poll(
        &mut self,
        cx: &mut Context<'_>,
        backend: &mut dyn Backend,
    ) -> Poll<Result<ThrottlePermit, Denial>> {
        if !self.has_turn {
            ready!(self.entrant.poll(Intent::Ask, Some(cx.waker()))).map_err(Denial::Throttle)?;
            self.has_turn = true;
        }
        let outcome = match backend.poll_ready(cx).map_err(Denial::Backend)? {
            Poll::Ready(()) => self.entrant.poll_permit(cx),
            Poll::Pending => match self.entrant.poll(Intent::StandBy, Some(cx.waker())) {
                Poll::Ready(Err(error)) => Poll::Ready(Err(error)),
                _ => return Poll::Pending,
            },
        };
        if !matches!(outcome, Poll::Ready(Ok(_))) {
            backend.give_back();
            self.has_turn = false;
        }
        outcome.map_err(Denial::Throttle)
    }
}
