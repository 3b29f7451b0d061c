//! The future of an acquire with a timeout.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::{Acquire, AcquireTimeoutError, Semaphore, SemaphorePermit};
use crate::time::{LastPoll, SystemClock, Timeout};
use crate::wait::named_future;

pin_project! {
    /// The future of [`Semaphore::acquire_timeout`].
    #[must_use = "futures do nothing unless polled"]
    pub struct AcquireTimeout<'a> {
        #[pin]
        pub(super) inner: Timeout<SystemClock, Acquire<&'a Semaphore>>,
    }
}

named_future!([] AcquireTimeout<'_>, inner);

impl<'a> Future for AcquireTimeout<'a> {
    type Output = Result<SemaphorePermit<'a>, AcquireTimeoutError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let in_time = ready!(self.project().inner.poll_with(cx, LastPoll::OffBudget));
        Poll::Ready(Ok(in_time.map_err(|_| AcquireTimeoutError::TimedOut)??))
    }
}
