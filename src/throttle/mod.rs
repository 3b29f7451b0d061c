//! Concurrency, rate, cost and queue limits for outgoing requests, in one object.
//!
//! ```
//! use baton_sync::{Rate, Throttle};
//! use std::time::Duration;
//!
//! # async fn fetch() -> &'static str { "reply" }
//! # futures::executor::block_on(async {
//! let api = Throttle::builder()
//!     .max_concurrent(8)
//!     .rate(Rate::per_second(50))
//!     .budget(Rate::per_minute(90_000))
//!     .max_queue(1_000)
//!     .max_wait(Duration::from_secs(5))
//!     .build()?;
//!
//! let reply = api.run(fetch()).await?;
//! # assert_eq!(reply, "reply");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # }).unwrap();
//! ```
//!
//! A throttle spaces requests as they leave. The network can bunch them up again, so give a server's
//! window a margin: for 100 a second, ask for `Rate::new(100, Duration::from_millis(1_100))`.

#![forbid(unsafe_code)]

mod acquire;
mod builder;
mod error;
mod gate;
mod idle;
mod keyed;
mod keys;
#[cfg(feature = "tower")]
mod layer;
mod limits;
mod meter;
mod permit;
mod rate;
mod run;
mod ticket;
mod timeline;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;
use std::vec::Vec;

pub use acquire::Acquire;
pub use builder::ThrottleBuilder;
pub use error::{ConfigError, ThrottleError};
use gate::{Cost, Gate};
pub use idle::Idle;
pub use keyed::{KeyedThrottle, KeyedThrottleBuilder};
#[cfg(feature = "tower")]
pub use layer::{ResponseFuture, ThrottleLayer, ThrottleService};
use limits::Measure;
pub use permit::ThrottlePermit;
pub use rate::Rate;
pub use run::Run;
use timeline::nanos;

use crate::blocking::block_on;

/// Lets requests through in order, each as soon as every limit allows it. Clones share one throttle.
///
/// All limits are charged together, at the moment that a request is let through. So waiting for a slot
/// saves up no tokens, and a cancelled or refused request is charged nothing. There is no background
/// task: the request at the head of the queue runs the only timer. See the [module](self) for an example.
///
/// # Cancel safety
///
/// Dropping any of its futures before it is let through gives up the place in the queue, and nothing else.
/// One that is kept but no longer polled holds up those behind it, and their `max_wait`, once it is the head.
#[derive(Clone)]
pub struct Throttle(Arc<Gate>);

/// A snapshot of a throttle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Permits held now.
    pub in_flight: usize,
    /// Requests waiting now.
    pub queued: usize,
    /// Requests let through so far.
    pub admitted: u64,
    /// Requests given a [`ThrottleError`] so far. Cancelled ones are not counted.
    pub refused: u64,
}

impl Throttle {
    /// Starts from no limits.
    pub fn builder() -> ThrottleBuilder {
        ThrottleBuilder::default()
    }

    /// Waits for leave to make a request of cost 1. [Cancel-safe](Self#cancel-safety).
    #[inline]
    pub fn acquire(&self) -> Acquire {
        self.acquire_with_cost(1)
    }

    /// Waits for leave to make one request that counts `cost` against each budget. [Cancel-safe](Self#cancel-safety).
    #[inline]
    pub fn acquire_with_cost(&self, cost: u64) -> Acquire {
        Acquire::new(Arc::clone(&self.0), None, cost)
    }

    /// [`acquire`](Self::acquire), but refused with [`ThrottleError::NotReady`] rather than wait.
    pub fn try_acquire(&self) -> Result<ThrottlePermit, ThrottleError> {
        self.try_acquire_with_cost(1)
    }

    /// [`acquire_with_cost`](Self::acquire_with_cost), but refused with [`ThrottleError::NotReady`] rather than wait.
    pub fn try_acquire_with_cost(&self, cost: u64) -> Result<ThrottlePermit, ThrottleError> {
        acquire::try_acquire(&self.0, None, cost)
    }

    /// [`acquire`](Self::acquire), blocking the thread. Do not call it from async code.
    pub fn blocking_acquire(&self) -> Result<ThrottlePermit, ThrottleError> {
        self.blocking_acquire_with_cost(1)
    }

    /// [`acquire_with_cost`](Self::acquire_with_cost), blocking the thread. Do not call it from async code.
    pub fn blocking_acquire_with_cost(&self, cost: u64) -> Result<ThrottlePermit, ThrottleError> {
        block_on(self.acquire_with_cost(cost))
    }

    /// Waits for a permit of cost 1, and holds it while `future` runs. A refused future is never polled.
    ///
    /// # Cancel safety
    ///
    /// As [`acquire`](Self::acquire) while it waits. After that, dropping it drops `future` and frees the slot.
    pub fn run<F: IntoFuture>(&self, future: F) -> Run<F::IntoFuture> {
        Run::new(self.acquire(), future.into_future())
    }

    /// Changes the concurrency limit. Permits already held stay valid, and count against it. 0 is an error.
    pub fn set_max_concurrent(&self, limit: usize) -> Result<(), ConfigError> {
        builder::validate_max_concurrent(limit)?;
        self.0.adjust(|limits, _| limits.set_max_concurrent(limit));
        Ok(())
    }

    /// Changes the first rate, or adds one if there is none.
    ///
    /// There is no fresh burst. From a window to one that is no longer, the requests still in it count against
    /// the new limit. After any other change the new limit starts with no more room than the old one had,
    /// and the rest opens up over one period.
    pub fn set_rate(&self, rate: Rate) -> Result<(), ConfigError> {
        self.set_nth_rate(0, rate)
    }

    /// [`set_rate`](Self::set_rate) for the rate at `index`, in the builder's order. One past the last adds a rate.
    pub fn set_nth_rate(&self, index: usize, rate: Rate) -> Result<(), ConfigError> {
        rate.validate(Measure::Requests.setting())?;
        self.0.adjust(|limits, _| limits.set_rate(Measure::Requests, index, rate))
    }

    /// [`set_rate`](Self::set_rate) for the first budget. Waiting requests that can no longer fit are refused at once.
    pub fn set_budget(&self, budget: Rate) -> Result<(), ConfigError> {
        self.set_nth_budget(0, budget)
    }

    /// [`set_budget`](Self::set_budget) for the budget at `index`, in the builder's order. One past the last adds a budget.
    pub fn set_nth_budget(&self, index: usize, budget: Rate) -> Result<(), ConfigError> {
        budget.validate(Measure::Cost.setting())?;
        self.0.adjust(|limits, queue| {
            limits.set_rate(Measure::Cost, index, budget)?;
            queue.reborrow().dismiss_where(|Cost(cost)| !limits.can_ever_fit(cost));
            Ok(())
        })
    }

    /// Lets nobody through for `duration`, as a `Retry-After` asks. It never shortens an earlier pause.
    pub fn pause_for(&self, duration: Duration) {
        self.0.adjust(|limits, _| limits.pause_for(nanos(duration)));
    }

    /// Refuses everyone who waits now or comes later. Permits already held stay valid.
    pub fn close(&self) {
        self.0.close();
    }

    /// Whether [`close`](Self::close) has been called.
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// Waits for a moment when no permit is held and nobody waits. After [`close`](Self::close), that is a graceful shutdown.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future affects nobody.
    pub fn idle(&self) -> Idle {
        Idle::new(Arc::clone(&self.0), Vec::new())
    }

    /// The counts, all from one moment.
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }
}

impl fmt::Debug for Throttle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Throttle").field("stats", &self.stats()).finish_non_exhaustive()
    }
}
