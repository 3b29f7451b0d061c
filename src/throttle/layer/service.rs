//! The service that a [`ThrottleLayer`](super::ThrottleLayer) makes.

use std::boxed::Box;
use std::fmt;
use std::task::{Context, Poll, ready};

use tower_service::Service;

use super::future::ResponseFuture;
use super::inner::Inner;
use crate::throttle::backend::{AcquireWithBackend, BoxError, Denial};
use crate::throttle::error::ThrottleError;
use crate::throttle::handle::Throttle;
use crate::throttle::permit::ThrottlePermit;
use crate::throttle::request::Request;

/// A service behind a [`ThrottleLayer`](super::ThrottleLayer).
///
/// Unless the layer has [backpressure](super::ThrottleLayer::with_backpressure), it is ready until the throttle is
/// closed, and a request waits in its response future. So an idle clone holds nothing.
///
/// Either way a request reserves nothing of the inner service until the throttle has room for it, and
/// `max_queue`, `max_wait` and `close` cover its wait for that service too. The permit is held until the inner
/// service responds; a body that streams after that is not covered.
///
/// The error is boxed: a [`ThrottleError`] or the inner service's, to be told apart by downcasting.
pub struct ThrottleService<S> {
    inner: S,
    throttle: Throttle,
    has_backpressure: bool,
    /// How far `poll_ready` has got, under backpressure.
    readiness: Option<Box<Readiness>>,
}

enum Readiness {
    Waiting(AcquireWithBackend),
    Ready(Result<Unsent, ThrottleError>),
}

/// A permit whose charge stays open until it is used, and is taken back if it never is.
struct Unsent(Option<ThrottlePermit>);

impl Unsent {
    fn send(mut self) -> ThrottlePermit {
        let mut permit = self.0.take().expect("it is taken only here and on drop");
        permit.update_charges(|engine, charge| engine.depart(charge));
        permit
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        if let Some(permit) = &mut self.0 {
            permit.update_charges(|engine, charge| engine.void(charge));
        }
    }
}

impl<S> ThrottleService<S> {
    pub(super) fn new(inner: S, throttle: Throttle, has_backpressure: bool) -> Self {
        Self { inner, throttle, has_backpressure, readiness: None }
    }

    fn unsent_request(&self) -> Request {
        let mut request = self.throttle.request().for_middleware();
        request.spec.is_unsent = true;
        request
    }

    fn poll_reserve<R>(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>>
    where
        S: Service<R, Error: Into<BoxError>> + Clone,
    {
        let has_waited = self.readiness.is_some();
        if !has_waited {
            self.readiness =
                Some(Box::new(Readiness::Waiting(AcquireWithBackend::new(self.unsent_request()))));
        }
        let Some(Readiness::Waiting(acquire)) = self.readiness.as_deref_mut() else {
            return Poll::Ready(Ok(()));
        };
        let mut outcome = ready!(acquire.poll(cx, &mut Inner::new(&mut self.inner)));
        // Under `load_shed`, the wait that was refused may be that of a request that was shed long ago.
        if has_waited && matches!(outcome, Err(Denial::Throttle(_))) {
            outcome = AcquireWithBackend::try_now(
                self.unsent_request(),
                cx,
                &mut Inner::new(&mut self.inner),
            )
            .ok_or(())
            .or(outcome);
        }
        self.readiness = None;
        let outcome = match outcome {
            Ok(permit) => Ok(Unsent(Some(permit))),
            Err(Denial::Backend(error)) => return Poll::Ready(Err(error)),
            Err(Denial::Throttle(error @ ThrottleError::Closed)) => {
                return Poll::Ready(Err(error.into()));
            }
            Err(Denial::Throttle(error)) => Err(error),
        };
        self.readiness = Some(Box::new(Readiness::Ready(outcome)));
        Poll::Ready(Ok(()))
    }
}

impl<S, R> Service<R> for ThrottleService<S>
where
    S: Service<R, Error: Into<BoxError>> + Clone,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = ResponseFuture<S, R, S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        if self.throttle.is_closed() {
            self.readiness = None;
            return Poll::Ready(Err(ThrottleError::Closed.into()));
        }
        if self.has_backpressure { self.poll_reserve(cx) } else { Poll::Ready(Ok(())) }
    }

    fn call(&mut self, request: R) -> Self::Future {
        match self.readiness.take().map(|readiness| *readiness) {
            Some(Readiness::Ready(Ok(unsent))) if !self.throttle.0.is_paused() => {
                let permit = unsent.send();
                ResponseFuture::running(self.inner.call(request), permit)
            }
            Some(Readiness::Ready(Err(error))) => ResponseFuture::refused(error),
            // It was not made ready, or a pause has come since. Whatever it holds goes back.
            unused => {
                if unused.is_some() {
                    self.inner = self.inner.clone();
                }
                let acquire = AcquireWithBackend::new(self.throttle.request().for_middleware());
                ResponseFuture::waiting(acquire, self.inner.clone(), request)
            }
        }
    }
}

/// A clone is not ready, and holds nothing.
impl<S: Clone> Clone for ThrottleService<S> {
    fn clone(&self) -> Self {
        Self::new(self.inner.clone(), self.throttle.clone(), self.has_backpressure)
    }
}

impl<S: fmt::Debug> fmt::Debug for ThrottleService<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThrottleService")
            .field("inner", &self.inner)
            .field("throttle", &self.throttle)
            .finish_non_exhaustive()
    }
}
