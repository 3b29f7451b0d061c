//! Running a future under a permit.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project_lite::pin_project;

use super::acquire::Acquire;
use super::error::ThrottleError;
use super::permit::ThrottlePermit;

pin_project! {
    /// The future of [`Throttle::run`](super::Throttle::run).
    #[must_use = "futures do nothing unless polled"]
    pub struct Run<F> {
        #[pin]
        acquire: Acquire,
        // `None` once finished. Declared before `permit`, so that it is dropped first.
        #[pin]
        future: Option<F>,
        permit: Option<ThrottlePermit>,
    }
}

impl<F: Future> FusedFuture for Run<F> {
    fn is_terminated(&self) -> bool {
        self.future.is_none()
    }
}

impl<F> fmt::Debug for Run<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("permit", &self.permit).finish_non_exhaustive()
    }
}

impl<F> Run<F> {
    pub(super) fn new(acquire: Acquire, future: F) -> Self {
        Self { acquire, future: Some(future), permit: None }
    }
}

impl<F: Future> Future for Run<F> {
    type Output = Result<F::Output, ThrottleError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let admitted = match this.permit {
            Some(_) => Ok(()),
            None => ready!(this.acquire.poll(cx)).map(|permit| *this.permit = Some(permit)),
        };
        let result = match (admitted, this.future.as_mut().as_pin_mut()) {
            (Ok(()), future) => {
                Ok(ready!(future.expect("future polled after completion").poll(cx)))
            }
            (Err(error), _) => Err(error),
        };
        this.future.set(None);
        if let Some(mut permit) = this.permit.take() {
            permit.note_answer();
        }
        Poll::Ready(result)
    }
}

pin_project! {
    /// The future of [`Throttle::run_with`](super::Throttle::run_with).
    #[must_use = "futures do nothing unless polled"]
    pub struct RunWith<M, F> {
        #[pin]
        run: Run<Deferred<M, F>>,
    }
}

impl<M, F: Future> FusedFuture for RunWith<M, F> {
    fn is_terminated(&self) -> bool {
        self.run.is_terminated()
    }
}

impl<M, F> fmt::Debug for RunWith<M, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunWith").field("permit", &self.run.permit).finish_non_exhaustive()
    }
}

impl<M, F> RunWith<M, F> {
    pub(super) fn new<I: IntoFuture<IntoFuture = F>>(acquire: Acquire, make: M) -> Self
    where
        M: FnOnce() -> I,
    {
        let call = |make: M| make().into_future();
        Self { run: Run::new(acquire, Deferred { make: Some(make), call, future: None }) }
    }
}

impl<M, F: Future> Future for RunWith<M, F> {
    type Output = Result<F::Output, ThrottleError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().run.poll(cx)
    }
}

pin_project! {
    /// Makes a future at its first poll.
    struct Deferred<M, F> {
        make: Option<M>,
        // In place of a bound on `M`, which the compiler could not prove for a future that is joined and spawned.
        call: fn(M) -> F,
        #[pin]
        future: Option<F>,
    }
}

impl<M, F: Future> Future for Deferred<M, F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let mut this = self.project();
        if let Some(make) = this.make.take() {
            this.future.set(Some((this.call)(make)));
        }
        this.future.as_pin_mut().expect("making the future panicked").poll(cx)
    }
}
