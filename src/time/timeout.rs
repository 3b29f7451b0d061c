//! The deadline adapter behind every `*_timeout` future.

use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_core::FusedFuture;
use pin_project_lite::pin_project;

use super::{Clock, Sleep};
use crate::sys::poll_off_budget;

/// Waits for `future` for at most `duration` on `clock`, counted from the first poll.
///
/// A future that is ready wins, even at or after the deadline. One that is ready at once starts no
/// timer and allocates nothing.
///
/// # Cancel safety
///
/// `future` is dropped when the time runs out, so this is as cancel-safe as `future` is.
///
/// ```
/// use baton_sync::Semaphore;
/// use baton_sync::time::{SystemClock, timeout};
/// use std::time::Duration;
///
/// # futures::executor::block_on(async {
/// let empty = Semaphore::new(0);
/// assert!(timeout(SystemClock, Duration::from_millis(1), empty.acquire()).await.is_err());
/// # });
/// ```
pub fn timeout<C: Clock, F: IntoFuture>(
    clock: C,
    duration: Duration,
    future: F,
) -> Timeout<C, F::IntoFuture> {
    Timeout { future: Some(future.into_future()), clock, duration, sleep: None }
}

pin_project! {
    /// The future of [`timeout`].
    #[must_use = "futures do nothing unless polled"]
    pub struct Timeout<C, F> {
        #[pin]
        future: Option<F>,
        clock: C,
        duration: Duration,
        sleep: Option<Sleep>,
    }
}

impl<C: Clock, F: Future> Future for Timeout<C, F> {
    type Output = Result<F::Output, Elapsed>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let future = this.future.as_mut().as_pin_mut().expect("future polled after completion");
        // With no time to wait there is no second poll, so the first must not be one that only yields.
        let polled =
            if this.duration.is_zero() { poll_off_budget(future, cx) } else { future.poll(cx) };
        let result = match polled {
            Poll::Ready(output) => Ok(output),
            Poll::Pending if this.duration.is_zero() => Err(Elapsed(())),
            Poll::Pending => {
                let sleep = this.sleep.get_or_insert_with(|| {
                    match this.clock.now().checked_add(*this.duration) {
                        Some(deadline) => this.clock.sleep_until(deadline),
                        None => Sleep::new(std::future::pending()),
                    }
                });
                ready!(Pin::new(sleep).poll(cx));
                Err(Elapsed(()))
            }
        };
        // Now, not when the caller drops us: a waiter that timed out must hold up nobody.
        this.future.set(None);
        *this.sleep = None;
        Poll::Ready(result)
    }
}

impl<C: Clock, F: Future> FusedFuture for Timeout<C, F> {
    fn is_terminated(&self) -> bool {
        self.future.is_none()
    }
}

impl<C, F> fmt::Debug for Timeout<C, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Timeout").field("duration", &self.duration).finish_non_exhaustive()
    }
}

/// The time given to [`timeout`] ran out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Elapsed(());

impl fmt::Display for Elapsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("deadline has elapsed")
    }
}

impl Error for Elapsed {}
