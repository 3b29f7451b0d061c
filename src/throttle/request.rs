//! One request's options.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;
use std::vec::Vec;

use super::acquire::{Acquire, PendingRequest};
use super::driver::Driver;
use super::engine::RequestSpec;
use super::error::ThrottleError;
use super::nanos::nanos;
use super::permit::ThrottlePermit;
use super::priority::{Priority, Seniority};
use super::run::{Run, RunWith};
use crate::blocking::block_on;
use crate::diagnostics::Site;

/// A request that has yet to ask for its permit. Await it, or call one of the methods that end it.
///
/// ```
/// use baton_sync::throttle::{Priority, Rate, Throttle};
///
/// # futures::executor::block_on(async {
/// let model = Throttle::builder()
///     .budget(Rate::per_minute(90_000))
///     .named_budget("output", Rate::per_minute(8_000))
///     .build()?;
/// let permit = model.request().cost(1_200).named_cost("output", 500).priority(Priority::High).await?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # }).unwrap();
/// ```
///
/// It borrows nothing, and takes its place in the queue at its first poll. A clone is another request.
#[derive(Clone)]
#[must_use = "a request does nothing until it is awaited"]
pub struct Request {
    pub(super) driver: Arc<Driver>,
    pub(super) spec: RequestSpec,
    site: Site,
}

impl Request {
    #[inline]
    #[track_caller]
    pub(super) fn new(driver: Arc<Driver>) -> Self {
        Self { driver, spec: RequestSpec::new(1), site: Site::caller() }
    }

    /// Middleware has no line of the user's, so diagnostics name the one that built the throttle.
    pub(super) fn for_middleware(self) -> Self {
        Self { site: self.driver.config.primitive.site(), ..self }
    }

    /// What it counts against each unnamed budget. The default is 1.
    #[inline]
    pub fn cost(mut self, cost: u64) -> Self {
        self.spec.cost.units = cost;
        self
    }

    /// What it counts against the budgets called `name`. The default is 0. If the throttle has no such
    /// budget, the request is refused with [`UnknownBudget`](ThrottleError::UnknownBudget).
    pub fn named_cost(mut self, name: &'static str, cost: u64) -> Self {
        self.spec.cost.set_named(name, cost, false);
        self
    }

    /// The default is [`Priority::Normal`].
    pub fn priority(mut self, priority: Priority) -> Self {
        self.spec.priority = priority;
        self
    }

    /// Has a retry wait ahead of those of its priority that came after its first attempt. `max_wait` counts afresh.
    pub fn seniority(mut self, first_attempt: Seniority) -> Self {
        self.spec.seniority = Some(first_attempt.0);
        self
    }

    /// Counts it [as the server does](super::ThrottleBuilder::max_transit) at a throttle that was given no `max_transit`.
    pub fn or_max_transit(mut self, limit: Duration) -> Self {
        (self.spec.transit, self.spec.estimates_transit) = (nanos(limit), false);
        self
    }

    /// [`or_max_transit`](Self::or_max_transit), but the throttle estimates the time, up to `limit`.
    ///
    /// It allows 3% of a window's period or half the time in which a bucket fills, and at least 100 ms. While answers usually
    /// come within that, a charge waits for its answer. Otherwise it waits only that long, so that a slow server does not
    /// cost you its rate. A request that probably opens a connection
    /// is allowed at least a second, and for ten seconds after a refusal every request is allowed more.
    pub fn or_estimated_transit(mut self, limit: Duration) -> Self {
        (self.spec.transit, self.spec.estimates_transit) = (nanos(limit), true);
        self
    }

    /// [`Throttle::estimated_wait`](super::Throttle::estimated_wait), for these costs and this priority.
    pub fn estimated_wait(&self) -> Option<Duration> {
        self.driver.estimated_wait(&self.spec)
    }

    /// Goes now, or is refused with [`ThrottleError::NotReady`].
    #[inline]
    pub fn try_acquire(self) -> Result<ThrottlePermit, ThrottleError> {
        self.into_pending().try_now()
    }

    /// Blocks the thread until it may go. Do not call it from async code.
    pub fn blocking_acquire(self) -> Result<ThrottlePermit, ThrottleError> {
        block_on(self.into_future())
    }

    /// [`Throttle::run`](super::Throttle::run), with these options.
    pub fn run<F: IntoFuture>(self, future: F) -> Run<F::IntoFuture> {
        Run::new(self.into_future(), future.into_future())
    }

    /// [`Throttle::run_with`](super::Throttle::run_with), with these options.
    pub fn run_with<M: FnOnce() -> F, F: IntoFuture>(self, make: M) -> RunWith<M, F::IntoFuture> {
        RunWith::new(self.into_future(), make)
    }

    #[inline]
    pub(super) fn into_pending(self) -> PendingRequest {
        PendingRequest::new(self.driver, self.spec, self.site)
    }
}

impl IntoFuture for Request {
    type Output = Result<ThrottlePermit, ThrottleError>;
    type IntoFuture = Acquire;

    #[inline]
    fn into_future(self) -> Acquire {
        Acquire::new(self.into_pending())
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request")
            .field("cost", &self.spec.cost.units)
            .field("named_costs", &Vec::from_iter(self.spec.cost.named()))
            .field("priority", &self.spec.priority)
            .finish_non_exhaustive()
    }
}
