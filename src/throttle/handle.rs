//! The throttle that users hold.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;
use std::vec::Vec;

use super::acquire::Acquire;
use super::driver::Driver;
use super::error::{ConfigError, ThrottleError};
use super::idle::Idle;
use super::limit::Limit;
use super::permit::ThrottlePermit;
use super::rate::Rate;
use super::report::Event;
use super::request::Request;
use super::run::{Run, RunWith};
use super::stats::Stats;

/// Lets requests through in order, each as soon as every limit allows it. Clones share one throttle.
///
/// Whenever room comes free, everyone who now fits has a share set aside and is woken. Each is charged
/// against all the limits together, at the moment that it goes. So waiting for a slot saves up no tokens, and
/// a cancelled or refused request is charged nothing. There is one timer and no background task. See the
/// [module](super) for an example.
///
/// # Cancel safety
///
/// Dropping any of its futures before it is let through gives up the place in the queue, and nothing else.
/// One that is kept but not polled holds its share for a tenth of a second, and then those behind it go on.
/// Polled again, it is back at its old place.
#[derive(Clone)]
pub struct Throttle(pub(super) Arc<Driver>);

impl Throttle {
    /// Starts a request, to be given costs or a priority.
    #[inline]
    #[track_caller]
    pub fn request(&self) -> Request {
        Request::new(Arc::clone(&self.0))
    }

    /// Waits for permission to make a request of cost 1. [Cancel-safe](Self#cancel-safety).
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> Acquire {
        self.request().into_future()
    }

    /// Waits for permission to make one request that counts `cost` against each budget. [Cancel-safe](Self#cancel-safety).
    #[inline]
    #[track_caller]
    pub fn acquire_with_cost(&self, cost: u64) -> Acquire {
        self.request().cost(cost).into_future()
    }

    /// [`acquire`](Self::acquire), but refused with [`ThrottleError::NotReady`] rather than wait.
    #[track_caller]
    pub fn try_acquire(&self) -> Result<ThrottlePermit, ThrottleError> {
        self.try_acquire_with_cost(1)
    }

    /// [`acquire_with_cost`](Self::acquire_with_cost), but refused with [`ThrottleError::NotReady`] rather than wait.
    #[track_caller]
    pub fn try_acquire_with_cost(&self, cost: u64) -> Result<ThrottlePermit, ThrottleError> {
        self.request().cost(cost).try_acquire()
    }

    /// [`acquire`](Self::acquire), blocking the thread. Do not call it from async code.
    #[track_caller]
    pub fn blocking_acquire(&self) -> Result<ThrottlePermit, ThrottleError> {
        self.blocking_acquire_with_cost(1)
    }

    /// [`acquire_with_cost`](Self::acquire_with_cost), blocking the thread. Do not call it from async code.
    #[track_caller]
    pub fn blocking_acquire_with_cost(&self, cost: u64) -> Result<ThrottlePermit, ThrottleError> {
        self.request().cost(cost).blocking_acquire()
    }

    /// Waits for a permit of cost 1, calls `make`, and holds the permit while its future runs.
    ///
    /// `make` is called only once the request is let through, so a client's own timeout does not run in the
    /// queue. Read the body inside the future too, so that the slot is held until the server has finished.
    /// A future that finishes counts as answered; to tell an adaptive throttle of a refusal, hold the permit yourself.
    ///
    /// # Cancel safety
    ///
    /// As [`acquire`](Self::acquire) while it waits. After that, dropping it drops the future and frees the slot.
    #[track_caller]
    pub fn run_with<M: FnOnce() -> F, F: IntoFuture>(&self, make: M) -> RunWith<M, F::IntoFuture> {
        self.request().run_with(make)
    }

    /// [`run_with`](Self::run_with) for a future that does nothing until it is polled, such as an `async`
    /// block. A refused future is never polled. HTTP clients' futures often start their timeout when they are made.
    #[track_caller]
    pub fn run<F: IntoFuture>(&self, future: F) -> Run<F::IntoFuture> {
        self.request().run(future)
    }

    /// How long the rates and the pause would make a newcomer of this cost wait behind the present queue.
    /// `None` if it can never be let through. It spends nothing, and does not walk the queue.
    ///
    /// It is exact for one rate and requests of cost 1. Otherwise the wait can be longer: the estimate leaves out
    /// slots, answers still to come, higher priorities that come later, and room that large costs leave unused.
    /// A [learned rate](Stats::learned_rate) counts as it is now, though it may rise or fall meanwhile.
    pub fn estimated_wait(&self, cost: u64) -> Option<Duration> {
        self.request().cost(cost).estimated_wait()
    }

    /// Changes the concurrency limit. Permits already held stay valid, and count against it. 0 is an error.
    pub fn set_max_concurrent(&self, limit: usize) -> Result<(), ConfigError> {
        ConfigError::check_max_concurrent(limit)?;
        self.0.update(|engine| engine.set_max_concurrent(limit));
        self.0.report(|| Event::MaxConcurrent(limit));
        Ok(())
    }

    /// Changes the first rate, or adds one if there is none.
    ///
    /// There is no fresh burst: what was spent counts against the new limit. Where the old one has forgotten
    /// some of that, the new one assumes the most that can have been spent, but starts with no less room than the
    /// old one had.
    pub fn set_rate(&self, rate: Rate) -> Result<(), ConfigError> {
        self.set_nth_rate(0, rate)
    }

    /// [`set_rate`](Self::set_rate) for the rate at `index`, in the builder's order. One past the last adds a rate.
    pub fn set_nth_rate(&self, index: usize, rate: Rate) -> Result<(), ConfigError> {
        self.set(Limit::Rate(index), rate)
    }

    /// [`set_rate`](Self::set_rate) for the first budget. Waiting requests that can no longer fit are refused at once.
    pub fn set_budget(&self, budget: Rate) -> Result<(), ConfigError> {
        self.set_nth_budget(0, budget)
    }

    /// [`set_budget`](Self::set_budget) for the budget at `index`, in the builder's order. One past the last adds a budget.
    pub fn set_nth_budget(&self, index: usize, budget: Rate) -> Result<(), ConfigError> {
        self.set(Limit::Budget(index), budget)
    }

    /// [`set_budget`](Self::set_budget) for the first budget called `name`. A new name adds a budget.
    pub fn set_named_budget(&self, name: &'static str, budget: Rate) -> Result<(), ConfigError> {
        self.set(Limit::NamedBudget(name), budget)
    }

    fn set(&self, limit: Limit, rate: Rate) -> Result<(), ConfigError> {
        rate.validate(limit.setting())?;
        if limit.is_budget() {
            self.0.update_and_recheck(|engine| engine.set_rate(limit, rate))?;
        } else {
            self.0.update(|engine| engine.set_rate(limit, rate))?;
        }
        self.0.report(|| Event::Rate(limit, rate));
        Ok(())
    }

    /// Lets nobody through for `duration`, as a `Retry-After` asks. It never shortens an earlier pause.
    pub fn pause_for(&self, duration: Duration) {
        self.0.pause_for(duration);
    }

    /// Ends the pause, if there is one.
    pub fn resume(&self) {
        self.0.update(|engine| engine.resume());
        self.0.report(|| Event::Resumed);
    }

    /// Refuses everyone who waits now or comes later. Permits already held stay valid.
    pub fn close(&self) {
        self.0.close(ThrottleError::Closed);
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
        Idle::new(std::vec![Arc::clone(&self.0)])
    }

    /// What it is doing and has done, all from one moment.
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }

    /// Every rate and budget, as it is at present.
    pub fn rates(&self) -> Vec<(Limit, Rate)> {
        self.0.rates()
    }
}

impl fmt::Debug for Throttle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Throttle").field("stats", &self.stats()).finish_non_exhaustive()
    }
}
