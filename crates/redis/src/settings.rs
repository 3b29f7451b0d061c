//! A builder's settings, once they are checked.

use std::time::Duration;

use baton_sync::throttle::Limit;
use baton_sync::throttle::limiter::RequestOptions;
use baton_sync::{Rate, Throttle, ThrottleError};

pub(crate) struct Settings {
    /// Random, and new for each throttle that connects.
    pub(crate) replica: String,
    /// The same for replicas whose limits are.
    pub(crate) signature: String,
    pub(crate) max_concurrent: Option<usize>,
    /// Requests, then their cost, and then each named cost.
    pub(crate) measures: Vec<Measure>,
    pub(crate) meters: Vec<Meter>,
    pub(crate) max_transit: Option<Duration>,
    pub(crate) max_queue: usize,
    pub(crate) max_wait: Option<Duration>,
    pub(crate) lease: Duration,
    pub(crate) fallback: Option<Throttle>,
}

/// The index of the unnamed cost among the measures.
pub(crate) const COST: usize = 1;

/// Something that requests are counted by.
pub(crate) struct Measure {
    /// As the first such limit of a local throttle is called.
    pub(crate) limit: Limit,
    /// As the record has it.
    pub(crate) name: String,
}

#[derive(Clone, Copy)]
pub(crate) struct Meter {
    pub(crate) measure: usize,
    pub(crate) rate: Rate,
}

impl Settings {
    pub(crate) fn measure_of(&self, limit: Limit) -> Option<usize> {
        match limit {
            Limit::Rate(_) => Some(0),
            Limit::Budget(_) => Some(COST),
            named => self.measures.iter().position(|measure| measure.limit == named),
        }
    }

    pub(crate) fn named_measure(&self, name: &'static str) -> Result<usize, ThrottleError> {
        self.measure_of(Limit::NamedBudget(name)).ok_or(ThrottleError::UnknownBudget { name })
    }

    /// What a request counts for, or why it can never go.
    pub(crate) fn cost_of(&self, options: &RequestOptions) -> Result<Amounts, ThrottleError> {
        let mut cost = Amounts(vec![1, options.cost]);
        for &(name, amount) in &options.named_costs {
            *cost.of_mut(self.named_measure(name)?) = amount;
        }
        let fits = self.meters.iter().all(|meter| cost.of(meter.measure) <= meter.rate.capacity());
        // A cost that this replica has no budget for is still reported, for those that have.
        cost.0[COST] = cost.0[COST].min(Amounts::MOST);
        fits.then_some(cost).ok_or(ThrottleError::TooLarge)
    }

    /// How often a replica that holds anything calls, so that two calls can be lost before its lease ends.
    pub(crate) fn renewal(&self) -> Duration {
        self.lease / 3
    }
}

/// An amount of each measure.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Amounts(Vec<u64>);

impl Amounts {
    /// The most that Lua counts exactly.
    pub(crate) const MOST: u64 = 1 << 53;

    pub(crate) fn of(&self, measure: usize) -> u64 {
        self.0.get(measure).copied().unwrap_or(0)
    }

    pub(crate) fn of_mut(&mut self, measure: usize) -> &mut u64 {
        self.0.resize(self.0.len().max(measure + 1), 0);
        &mut self.0[measure]
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.combine(other, u64::saturating_add);
    }

    pub(crate) fn remove(&mut self, other: &Self) {
        self.combine(other, u64::saturating_sub);
    }

    fn combine(&mut self, other: &Self, with: fn(u64, u64) -> u64) {
        for (measure, &amount) in other.0.iter().enumerate() {
            *self.of_mut(measure) = with(self.of(measure), amount);
        }
    }
}
