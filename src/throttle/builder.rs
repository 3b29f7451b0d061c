//! A throttle's settings.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;
use std::vec::Vec;

use super::driver::{Config, Driver, KeyGroup, Timeline};
use super::engine::{Policy, Settings};
use super::error::ConfigError;
use super::handle::Throttle;
use super::limit::Limit;
use super::nanos::nanos;
use super::rate::Rate;
use super::report::{Event, Reporter};
use crate::diagnostics::{Kind, Origin};
use crate::time::Clock;

const GIVE_UP_AFTER: Duration = Duration::from_secs(300);

/// The settings of a [`Throttle`]. Each is optional, and unlimited until set.
#[derive(Clone, Default)]
#[must_use]
pub struct ThrottleBuilder {
    name: Option<Arc<str>>,
    max_concurrent: Option<usize>,
    rates: Vec<Rate>,
    budgets: Vec<Rate>,
    named_budgets: Vec<(&'static str, Rate)>,
    max_transit: Option<Duration>,
    max_queue: Option<usize>,
    max_wait: Option<Duration>,
    fail_fast: bool,
    adaptive: bool,
    min_concurrent: Option<usize>,
    give_up_after: Option<Duration>,
    clock: Option<Arc<dyn Clock>>,
}

impl Throttle {
    /// Starts from no limits.
    pub fn builder() -> ThrottleBuilder {
        ThrottleBuilder::default()
    }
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

    /// Adds a budget that counts something of its own, such as a model's output tokens. A request counts
    /// against it what [`named_cost`](super::Request::named_cost) says. Several may have one name.
    pub fn named_budget(mut self, name: &'static str, budget: Rate) -> Self {
        self.named_budgets.push((name, budget));
        self
    }

    /// Counts requests as the server does, given that each reaches it within `limit` of leaving.
    ///
    /// A server counts a request at some moment between its leaving and its answer. So its charge stays
    /// *open*, counted in full and not yet ageing, until the earliest of
    /// [`answered`](super::ThrottlePermit::answered), the permit's drop, and `limit` after it left. Then no
    /// jitter can put more than a rate into any of the server's windows or buckets, and the rates need no margin.
    ///
    /// Be generous: `limit` only matters to requests that take longer. Counting so costs a window one round
    /// trip in each period, and a bucket nothing if its burst covers a round trip. By default a charge is dated
    /// as the request leaves.
    pub fn max_transit(self, limit: Duration) -> Self {
        Self { max_transit: Some(limit), ..self }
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

    /// Gives [`TimedOut`](super::ThrottleError::TimedOut) at once to a request whose
    /// [estimated wait](Throttle::estimated_wait) is longer than `max_wait`, so that it holds up nobody
    /// meanwhile. Without a `max_wait` it does nothing.
    pub fn fail_fast(self) -> Self {
        Self { fail_fast: true, ..self }
    }

    /// Makes the other limits ceilings, and looks for what the server really takes, at once or over time.
    ///
    /// Mark each request [`answered`](super::ThrottlePermit::answered), [`refused`](super::ThrottlePermit::refused) or
    /// [`timed_out`](super::ThrottlePermit::timed_out). It starts with 10 at once, whatever the ceiling, and doubles each
    /// round trip until it is refused, or the server delivers no more. It then keeps near what the server has delivered, and now
    /// and then probes above that. So a few requests are refused for as long as the demand is more than the server
    /// takes. It goes no lower than one request a minute, and starts afresh once it has been idle for a minute or more.
    ///
    /// - The more a refusal costs, as with a long `Retry-After`, the more rarely it probes.
    /// - At a server that queues, it keeps a short queue there. A timeout or a 504 halves the number at once, unless it is a single one that came sooner, or much later, than answers do.
    /// - If the server refuses one request in a hundred at any pace, it slows to half, sees that this does not help, and speeds up again.
    ///   From about one in fifty on, it stays well under the capacity.
    /// - It learns a number in flight, so if the answers become slower, its rate can fall to one at a time until it has climbed again.
    /// - Several adaptive clients share one server roughly evenly if each gets about 50 requests a second or 8 at once. Over three minutes, each of four
    ///   usually gets between 15% and 35%.
    pub fn adaptive(self) -> Self {
        Self { adaptive: true, ..self }
    }

    /// Lets an [`adaptive`](Self::adaptive) throttle have `floor` requests in flight, whatever slots and pace it has
    /// learned. The other limits and the back-off still apply. More than `max_concurrent` is an error.
    pub fn min_concurrent(self, floor: usize) -> Self {
        Self { min_concurrent: Some(floor), ..self }
    }

    /// Refuses waiters and newcomers with [`GaveUp`](super::ThrottleError::GaveUp) once the server has done nothing but
    /// [refuse](super::ThrottlePermit::refused) for this long, with no word on when to come back. The default is five minutes.
    ///
    /// The probing goes on: a newcomer that comes when a probe is due is let through, and its success ends this.
    pub fn give_up_after(self, outage: Duration) -> Self {
        Self { give_up_after: Some(outage), ..self }
    }

    /// What the `tracing` and `metrics` features report it as. A throttle with no name reports nothing.
    ///
    /// A keyed throttle reports the default limits of its keys, and not the overrides. Its shared throttle reports what the keys let through, but their waits
    /// and refusals come under the keyed throttle's name. `adaptive_rate` is 0 until there is one, and what keys learn is not reported.
    /// Install the recorder before you build the throttle, or it misses the descriptions, the first limits and the zeros that the counters start from.
    pub fn name(self, name: impl AsRef<str>) -> Self {
        Self { name: Some(name.as_ref().into()), ..self }
    }

    /// Uses `clock` in place of `SystemClock`. Without the `timer` feature a clock must be given.
    pub fn clock(self, clock: impl Clock) -> Self {
        Self { clock: Some(Arc::new(clock)), ..self }
    }

    /// Makes the throttle, or names the first setting that is not valid.
    #[track_caller]
    pub fn build(self) -> Result<Throttle, ConfigError> {
        let driver = Driver::new(self.config(None)?);
        driver.report_learned();
        Ok(Throttle(driver))
    }

    #[track_caller]
    pub(super) fn config(&self, key_group: Option<KeyGroup>) -> Result<Arc<Config>, ConfigError> {
        let (settings, timeline) = (self.settings()?, self.timeline()?);
        let reporter = Reporter::new(self.name.clone());
        self.max_concurrent.inspect(|&limit| reporter.report(|| Event::MaxConcurrent(limit)));
        settings
            .rates
            .iter()
            .for_each(|&(limit, rate)| reporter.report(|| Event::Rate(limit, rate)));
        let kind = if key_group.is_some() { Kind::KeyedThrottle } else { Kind::Throttle };
        Ok(Config::new(timeline, settings, reporter, key_group, Origin::caller(kind)))
    }

    pub(super) fn settings(&self) -> Result<Settings, ConfigError> {
        self.max_concurrent.map_or(Ok(()), ConfigError::check_max_concurrent)?;
        let is_ordered =
            self.min_concurrent.unwrap_or(0) <= self.max_concurrent.unwrap_or(usize::MAX);
        ConfigError::check(
            is_ordered,
            "min_concurrent",
            "it must not be more than `max_concurrent`",
        )?;
        let rates: Vec<_> = ((0..).map(Limit::Rate).zip(self.rates.iter().copied()))
            .chain((0..).map(Limit::Budget).zip(self.budgets.iter().copied()))
            .chain(self.named_budgets.iter().map(|&(name, rate)| (Limit::NamedBudget(name), rate)))
            .collect();
        rates.iter().try_for_each(|(limit, rate)| rate.validate(limit.setting()))?;
        let policy = Policy {
            max_queue: self.max_queue.unwrap_or(usize::MAX),
            max_wait: nanos(self.max_wait.unwrap_or(Duration::MAX)),
            has_queue_bound: self.max_queue.is_some() || self.max_wait.is_some(),
            fail_fast: self.fail_fast,
            max_transit: self.max_transit.map(nanos),
            give_up_after: nanos(self.give_up_after.unwrap_or(GIVE_UP_AFTER)),
        };
        Ok(Settings {
            max_concurrent: self.max_concurrent.unwrap_or(usize::MAX),
            rates,
            min_concurrent: self.adaptive.then_some(self.min_concurrent.unwrap_or(0)),
            policy,
        })
    }

    fn timeline(&self) -> Result<Timeline, ConfigError> {
        let clock = self.clock.clone().map_or_else(crate::time::default_clock, Ok);
        clock.map(Timeline::start).map_err(|problem| ConfigError::new("clock", problem))
    }
}

impl fmt::Debug for ThrottleBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThrottleBuilder")
            .field("name", &self.name)
            .field("max_concurrent", &self.max_concurrent)
            .field("rates", &self.rates)
            .field("budgets", &self.budgets)
            .field("named_budgets", &self.named_budgets)
            .field("max_transit", &self.max_transit)
            .field("max_queue", &self.max_queue)
            .field("max_wait", &self.max_wait)
            .field("fail_fast", &self.fail_fast)
            .field("adaptive", &self.adaptive)
            .field("min_concurrent", &self.min_concurrent)
            .field("give_up_after", &self.give_up_after)
            .finish_non_exhaustive()
    }
}
