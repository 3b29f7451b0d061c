//! A throttle's settings.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;
use std::vec::Vec;

use super::gate::{Admission, Gate};
use super::limits::{Limits, Measure};
use super::timeline::{Timeline, nanos};
use super::{ConfigError, Rate, Throttle};
use crate::time::Clock;

/// The settings of a [`Throttle`]. Each is optional, and unlimited until set.
#[derive(Clone, Default)]
#[must_use]
pub struct ThrottleBuilder {
    max_concurrent: Option<usize>,
    rates: Vec<Rate>,
    budgets: Vec<Rate>,
    max_queue: Option<usize>,
    max_wait: Option<Duration>,
    clock: Option<Arc<dyn Clock>>,
}

impl ThrottleBuilder {
    /// Lets at most `limit` permits be held at once. 0 is an error.
    pub fn max_concurrent(self, limit: usize) -> Self {
        Self { max_concurrent: Some(limit), ..self }
    }

    /// Adds a limit on the number of requests. Give several to enforce them all.
    pub fn rate(mut self, rate: Rate) -> Self {
        self.rates.push(rate);
        self
    }

    /// Adds a limit on the requests' cost: bytes, say, or model tokens. Give several to enforce them all.
    pub fn budget(mut self, budget: Rate) -> Self {
        self.budgets.push(budget);
        self
    }

    /// Refuses a request with [`QueueFull`](super::ThrottleError::QueueFull) if it would have to wait and
    /// `limit` others already do. With 0, nobody ever waits.
    pub fn max_queue(self, limit: usize) -> Self {
        Self { max_queue: Some(limit), ..self }
    }

    /// Refuses a request with [`TimedOut`](super::ThrottleError::TimedOut) once it has waited this long
    /// from its first poll. With zero, nobody ever waits.
    pub fn max_wait(self, limit: Duration) -> Self {
        Self { max_wait: Some(limit), ..self }
    }

    /// Uses `clock` in place of `SystemClock`. Without the `timer` feature a clock must be given.
    pub fn clock(self, clock: impl Clock) -> Self {
        Self { clock: Some(Arc::new(clock)), ..self }
    }

    /// Makes the throttle, or names the first setting that is not valid.
    pub fn build(self) -> Result<Throttle, ConfigError> {
        self.validate()?;
        Ok(Throttle(self.open_gate(self.timeline()?)))
    }

    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        self.max_concurrent.map_or(Ok(()), validate_max_concurrent)?;
        self.rates.iter().try_for_each(|rate| rate.validate(Measure::Requests.setting()))?;
        self.budgets.iter().try_for_each(|budget| budget.validate(Measure::Cost.setting()))
    }

    pub(super) fn timeline(&self) -> Result<Timeline, ConfigError> {
        let clock = self.clock.clone();
        #[cfg(feature = "timer")]
        let clock = clock.or_else(|| Some(Arc::new(crate::time::SystemClock)));
        clock
            .map(Timeline::new)
            .ok_or(ConfigError::new("clock", "give one, or enable the `timer` feature"))
    }

    pub(super) fn open_gate(&self, timeline: Timeline) -> Arc<Gate> {
        let max_queue = self.max_queue.unwrap_or(usize::MAX);
        let max_wait = nanos(self.max_wait.unwrap_or(Duration::MAX));
        let limits =
            Limits::new(self.max_concurrent.unwrap_or(usize::MAX), &self.rates, &self.budgets);
        Gate::open(Admission { timeline, max_queue, max_wait }, limits)
    }
}

pub(super) fn validate_max_concurrent(limit: usize) -> Result<(), ConfigError> {
    ConfigError::check(limit > 0, "max_concurrent", "it must not be zero")
}

impl fmt::Debug for ThrottleBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThrottleBuilder")
            .field("max_concurrent", &self.max_concurrent)
            .field("rates", &self.rates)
            .field("budgets", &self.budgets)
            .field("max_queue", &self.max_queue)
            .field("max_wait", &self.max_wait)
            .finish_non_exhaustive()
    }
}
