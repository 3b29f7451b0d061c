//! The deadline adapter behind every `*_timeout` future.

use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_core::FusedFuture;
use pin_project_lite::pin_project;

use super::{Clock, Sleep};
use crate::sys::{has_budget, poll_off_budget};

/// How often a timeout whose deadline has passed yields in the hope of some cooperative budget. Tokio allows 128
/// operations in a turn, so this serves over 100,000 timeouts in one task. The bound lets a timeout end beside a future
/// that spends the whole budget in every turn.
const MOST_YIELDS: u32 = 1_024;

/// Waits for `future` for at most `duration` on `clock`, counted from the first poll.
///
/// A future that is ready wins, even at or after the deadline. One that is ready at once starts no
/// timer and allocates nothing.
///
/// Tokio's futures are pending, ready or not, once their task has spent its cooperative budget. With the `tokio`
/// feature, a timeout that finds the budget spent by other futures yields and tries again, up to 1,024 times, before it
/// fails. Without that feature it cannot see the budget, so enable it if you wrap tokio's futures.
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
    Timeout { future: Some(future.into_future()), clock, duration, deadline: Deadline::Unset }
}

pin_project! {
    /// The future of [`timeout`].
    #[must_use = "futures do nothing unless polled"]
    pub struct Timeout<C, F> {
        #[pin]
        future: Option<F>,
        clock: C,
        duration: Duration,
        deadline: Deadline,
    }
}

enum Deadline {
    Unset,
    Ahead(Sleep),
    Passed { yields: u32 },
}

impl Deadline {
    /// Ready once it has passed, with the number of yields since.
    fn poll(
        &mut self,
        clock: &impl Clock,
        duration: Duration,
        cx: &mut Context<'_>,
    ) -> Poll<&mut u32> {
        loop {
            *self = match self {
                Self::Unset if duration.is_zero() => Self::Passed { yields: 0 },
                Self::Unset => Self::Ahead(match clock.now().checked_add(duration) {
                    Some(deadline) => clock.sleep_until(deadline),
                    None => Sleep::new(std::future::pending()),
                }),
                Self::Ahead(sleep) => {
                    ready!(Pin::new(sleep).poll(cx));
                    Self::Passed { yields: 0 }
                }
                Self::Passed { yields } => return Poll::Ready(yields),
            };
        }
    }
}

/// How a timeout asks a future that had no budget at its deadline.
#[derive(Clone, Copy)]
pub(crate) enum LastPoll {
    AfterYield,
    /// Only for one of the crate's own waits. With no budget to stop it, any other future might never return.
    #[cfg_attr(not(feature = "timer"), expect(dead_code, reason = "only `*_timeout` uses it"))]
    OffBudget,
}

impl<C: Clock, F: Future> Timeout<C, F> {
    pub(crate) fn poll_with(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        last_poll: LastPoll,
    ) -> Poll<Result<F::Output, Elapsed>> {
        let mut this = self.project();
        let mut future = this.future.as_mut().as_pin_mut().expect("future polled after completion");
        let had_budget = has_budget();
        let mut polled = future.as_mut().poll(cx);
        if polled.is_pending() {
            let yields = ready!(this.deadline.poll(this.clock, *this.duration, cx));
            match last_poll {
                LastPoll::OffBudget if !had_budget => polled = poll_off_budget(future, cx),
                LastPoll::AfterYield if !had_budget && *yields < MOST_YIELDS => {
                    *yields += 1;
                    cx.waker().wake_by_ref();
                    return Poll::Pending;
                }
                _ => {}
            }
        }
        // Now, not when the caller drops us: a waiter that timed out must hold up nobody.
        this.future.set(None);
        *this.deadline = Deadline::Unset;
        Poll::Ready(if let Poll::Ready(output) = polled { Ok(output) } else { Err(Elapsed(())) })
    }
}

impl<C: Clock, F: Future> Future for Timeout<C, F> {
    type Output = Result<F::Output, Elapsed>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.poll_with(cx, LastPoll::AfterYield)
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
