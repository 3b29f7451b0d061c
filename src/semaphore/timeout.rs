//! Acquiring with a timeout.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use pin_project_lite::pin_project;

use super::{Acquire, AcquireTimeoutError, Semaphore, SemaphorePermit};
use crate::time::{self, SystemClock, Timeout};
use crate::wait::named_future;

impl Semaphore {
    /// Waits for one permit for at most `timeout`, counted from the first poll.
    ///
    /// The time is real, and does not follow `tokio::time::pause`. For `TokioClock`, which does, or for an owned
    /// permit, wrap the plain future in [`time::timeout`].
    ///
    /// # Cancel safety
    ///
    /// As [`acquire`](Self::acquire). Timing out gives up the place in the queue.
    pub fn acquire_timeout(&self, timeout: Duration) -> AcquireTimeout<'_> {
        self.acquire_many_timeout(1, timeout)
    }

    /// [`acquire_timeout`](Self::acquire_timeout) for `n` permits.
    ///
    /// # Panics
    ///
    /// If `n` is above [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[track_caller]
    pub fn acquire_many_timeout(&self, n: usize, timeout: Duration) -> AcquireTimeout<'_> {
        AcquireTimeout { inner: time::timeout(SystemClock, timeout, self.acquire_many(n)) }
    }
}

pin_project! {
    /// The future of [`Semaphore::acquire_timeout`].
    #[must_use = "futures do nothing unless polled"]
    pub struct AcquireTimeout<'a> {
        #[pin]
        inner: Timeout<SystemClock, Acquire<&'a Semaphore>>,
    }
}

named_future!([] AcquireTimeout<'_>, inner);

impl<'a> Future for AcquireTimeout<'a> {
    type Output = Result<SemaphorePermit<'a>, AcquireTimeoutError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let in_time = ready!(self.project().inner.poll(cx));
        Poll::Ready(Ok(in_time.map_err(|_| AcquireTimeoutError::TimedOut)??))
    }
}
