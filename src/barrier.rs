//! The barrier.

#![forbid(unsafe_code)]

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use crate::diagnostics::{Claim, Kind, Primitive};
use crate::sys::{const_fn, spend_budget};
use crate::wait::{Arrival, Monitor, Rule, Verdict, Waiter, named_future};

/// Holds tasks back until a set number have arrived, round after round.
///
/// ```
/// use baton_sync::Barrier;
///
/// # futures::executor::block_on(async {
/// let barrier = Barrier::new(2);
/// let (one, other) = futures::join!(barrier.wait(), barrier.wait());
/// assert_ne!(one.is_leader(), other.is_leader());
/// # });
/// ```
pub struct Barrier(Monitor<Gathering>);

/// The line is the count of arrivals, so leaving it takes an arrival back.
struct Gathering {
    parties: usize,
}

impl Rule for Gathering {
    type State = ();
    type Request = ();

    fn claim(_line: usize, (): ()) -> Option<Claim> {
        Some(Claim::Others)
    }
}

impl Barrier {
    const_fn! {
        /// Creates a barrier for `n` tasks. 0 acts as 1.
        #[track_caller]
        pub const fn new(n: usize) -> Self {
            Self(Monitor::new(Primitive::new(Kind::Barrier, n), Gathering { parties: n }, ()))
        }
    }

    /// Arrives, at the first poll, and waits for the rest of the round. The last to arrive is its leader.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future before the round is complete takes the arrival back. The leader never
    /// waits, so every round has one.
    #[track_caller]
    pub fn wait(&self) -> BarrierWait<'_> {
        BarrierWait { waiter: Waiter::new(self) }
    }

    /// [`wait`](Self::wait), blocking the thread. Do not call it from async code.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_wait(&self) -> BarrierWaitResult {
        crate::blocking::block_on(self.wait())
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier").field("n", &self.0.rule.parties).finish_non_exhaustive()
    }
}

/// What [`Barrier::wait`] returns.
#[derive(Clone, Debug)]
pub struct BarrierWaitResult(bool);

impl BarrierWaitResult {
    /// True for exactly one task in each round.
    pub fn is_leader(&self) -> bool {
        self.0
    }
}

pin_project! {
    /// The future of [`Barrier::wait`].
    #[must_use = "futures do nothing unless polled"]
    pub struct BarrierWait<'a> {
        #[pin]
        waiter: Waiter<&'a Barrier, Gathering>,
    }
}

named_future!([] BarrierWait<'_>, waiter);

impl Future for BarrierWait<'_> {
    type Output = BarrierWaitResult;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<BarrierWaitResult> {
        let mut waiter = self.project().waiter;
        let polled = spend_budget(cx, |_| {
            waiter.as_mut().poll(
                cx,
                |barrier| &barrier.0,
                |rule, (), [mut line]| {
                    if line.len() + 1 < rule.parties {
                        return Arrival::WAIT;
                    }
                    line.dismiss_all();
                    Arrival { verdict: Some(Verdict::Granted), ..Arrival::WAIT }
                },
            )
        });
        // A leader that has let others go does not yield: if it were dropped then, their round would have none.
        let must_lead = cfg!(feature = "tokio-coop")
            && waiter.as_mut().is_granted()
            && waiter.handle().0.rule.parties > 1;
        let verdict = if must_lead { Verdict::Granted } else { ready!(polled) };
        let (site, barrier) = (waiter.site(), waiter.finish());
        if verdict == Verdict::Granted {
            barrier.0.primitive.serve(site);
        }
        Poll::Ready(BarrierWaitResult(verdict == Verdict::Granted))
    }
}
