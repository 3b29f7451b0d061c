//! Getting a permit and a ready backend at the same moment.

use std::boxed::Box;
use std::error::Error;
use std::task::{Context, Poll, ready};
use std::vec::Vec;

use super::acquire::PendingRequest;
use super::engine::Intent;
use super::error::ThrottleError;
use super::limit::Limit;
use super::permit::ThrottlePermit;
use super::request::Request;

/// Any error. A refusal is a [`ThrottleError`], or has one as its source.
pub type BoxError = Box<dyn Error + Send + Sync>;

/// What a request is let through to, if that must be ready first, as a tower service must. `()` always is.
pub trait Backend {
    /// Called only when the throttle has room. While it is pending the request is still one of the queue.
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>>;

    /// Gives up whatever `poll_ready` has reserved, because the request cannot go after all.
    fn give_back(&mut self);

    /// Called once it is ready, just before the request is charged. An estimate that has fallen while the request waited can be
    /// lowered here, for a [`Limit::Budget`] or a [`Limit::NamedBudget`]. A higher one is ignored, and a limiter may ignore all.
    fn lowered_costs(&mut self) -> Vec<(Limit, u64)> {
        Vec::new()
    }
}

impl Backend for () {
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        Poll::Ready(Ok(()))
    }

    fn give_back(&mut self) {}
}

/// A request that waits for both the throttle and a [`Backend`].
pub(super) struct AcquireWithBackend {
    request: PendingRequest,
    /// Whether the throttle has said that it could go, so that the backend may be asked.
    has_turn: bool,
}

/// Which of the two turned a request down.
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

impl AcquireWithBackend {
    pub(super) fn new(request: Request) -> Self {
        Self { request: request.into_pending(), has_turn: false }
    }

    /// Gets in if that takes no wait. A failure is not counted as a refusal.
    #[cfg(feature = "tower")]
    pub(super) fn try_now(
        request: Request,
        cx: &mut Context<'_>,
        backend: &mut dyn Backend,
    ) -> Option<ThrottlePermit> {
        let is_ready = matches!(backend.poll_ready(cx), Poll::Ready(Ok(())));
        let permit = is_ready.then(|| request.into_pending().try_uncounted()).flatten();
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
            ready!(self.request.poll(Intent::Check, cx.waker())).map_err(Denial::Throttle)?;
            self.has_turn = true;
        }
        let outcome = match backend.poll_ready(cx).map_err(Denial::Backend)? {
            Poll::Ready(()) => {
                self.request.spec.cost.lower(backend.lowered_costs());
                self.request.poll_permit(cx)
            }
            Poll::Pending => match self.request.poll(Intent::StandBy, cx.waker()) {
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
