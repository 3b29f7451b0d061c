//! Running a future under a permit.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project_lite::pin_project;

use super::{Acquire, ThrottleError, ThrottlePermit};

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
        *this.permit = None;
        Poll::Ready(result)
    }
}
