//! Getting a permit and a ready service at the same moment.

use std::task::{Context, Poll, ready};

use tower_service::Service;

use crate::throttle::acquire::Entrant;
use crate::throttle::rules::Intent;
use crate::throttle::{Request, ThrottleError, ThrottlePermit};

pub(super) struct Entry {
    entrant: Entrant,
    /// Whether the throttle has said that it could go, so that the service may be asked.
    has_turn: bool,
}

pub(super) enum Denial<E> {
    Throttle(ThrottleError),
    Service(E),
}

impl Entry {
    pub(super) fn new(request: Request) -> Self {
        Self { entrant: request.entrant(), has_turn: false }
    }

    /// Gets in if that takes no wait. A failure is not counted as a refusal.
    pub(super) fn try_now<S: Service<R> + Clone, R>(
        request: Request,
        cx: &mut Context<'_>,
        service: &mut S,
    ) -> Option<ThrottlePermit> {
        let is_ready = matches!(service.poll_ready(cx), Poll::Ready(Ok(())));
        let permit = is_ready.then(|| request.entrant().admit_quickly()).flatten();
        if permit.is_none() {
            *service = service.clone();
        }
        permit
    }

    /// The service is asked only when the throttle has room, so a request that queues reserves nothing of it.
    /// The charge comes last, so a request that waits for the service is still one of the queue, within its
    /// bounds, and many cannot leave in a bunch when the service recovers.
    pub(super) fn poll<S: Service<R> + Clone, R>(
        &mut self,
        cx: &mut Context<'_>,
        service: &mut S,
    ) -> Poll<Result<ThrottlePermit, Denial<S::Error>>> {
        if !self.has_turn {
            ready!(self.entrant.poll(Intent::Ask, Some(cx.waker()))).map_err(Denial::Throttle)?;
            self.has_turn = true;
        }
        let outcome = match service.poll_ready(cx).map_err(Denial::Service)? {
            Poll::Ready(()) => self.entrant.poll_permit(cx),
            Poll::Pending => match self.entrant.poll(Intent::StandBy, Some(cx.waker())) {
                Poll::Ready(Err(error)) => Poll::Ready(Err(error)),
                _ => return Poll::Pending,
            },
        };
        if !matches!(outcome, Poll::Ready(Ok(_))) {
            // Tower has no way to give readiness back but to drop the service that has it.
            *service = service.clone();
            self.has_turn = false;
        }
        outcome.map_err(Denial::Throttle)
    }
}
