//! One throttle's limits as the test keeps them, from the definitions and not from the meters.

use std::time::Duration;

use baton_sync::Throttle;
use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::ManualClock;
use proptest::prelude::*;

use super::steps::Arrival;
use super::{MAX_TRANSIT, TICK};
use crate::throttle::properties::Limit;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    slots: usize,
    /// The rate, the budget and the named budget.
    meters: [Limit; 3],
}

impl Limits {
    pub fn any() -> impl Strategy<Value = Self> {
        let meter = |most| {
            Limit::any(most)
                .prop_map(|limit| Limit { period: limit.period.div_ceil(2) * TICK, ..limit })
        };
        (1..8usize, meter(8), meter(60), meter(60))
            .prop_map(|(slots, rate, budget, named)| Self { slots, meters: [rate, budget, named] })
    }

    pub fn builder(self, clock: &ManualClock) -> ThrottleBuilder {
        let [rate, budget, named] = self.meters.map(Limit::rate);
        let limits = Throttle::builder().max_concurrent(self.slots).rate(rate).budget(budget);
        limits
            .named_budget("output", named)
            .max_transit(Duration::from_millis(MAX_TRANSIT))
            .clock(clock.clone())
    }

    pub fn set_on(self, throttle: &Throttle) {
        let [rate, budget, named] = self.meters.map(Limit::rate);
        throttle.set_max_concurrent(self.slots).unwrap();
        throttle.set_rate(rate).unwrap();
        throttle.set_budget(budget).unwrap();
        throttle.set_named_budget("output", named).unwrap();
    }
}

/// A request that was let through.
pub struct Trip {
    request: Arrival,
    left_at: u64,
    finished_at: Option<u64>,
}

impl Trip {
    pub fn new(request: Arrival, left_at: u64) -> Self {
        Self { request, left_at, finished_at: None }
    }

    pub fn arrives_at(&self) -> u64 {
        self.left_at + self.request.transit
    }

    /// The answer is delivered at a tick, so no earlier than the next.
    pub fn answer_at(&self) -> u64 {
        (self.arrives_at() + self.request.way_back).max(self.left_at + TICK)
    }

    /// Returns what it really cost.
    pub fn finish(&mut self, now: u64, saving: u64) -> [u64; 3] {
        self.finished_at = Some(now);
        self.request.costs[1..].iter_mut().for_each(|cost| *cost = cost.saturating_sub(saving));
        self.request.costs
    }

    fn dated_at(&self) -> u64 {
        self.answer_at().min(self.left_at + MAX_TRANSIT).min(self.finished_at.unwrap_or(u64::MAX))
    }
}

pub struct Books {
    /// `None` for the throttle that every request passes.
    key: Option<usize>,
    /// Each setting, with the first trip that left under it.
    settings: Vec<(Limits, usize)>,
    changed_at: Option<u64>,
    pub paused_until: u64,
}

impl Books {
    pub fn new(key: Option<usize>, limits: Limits) -> Self {
        Self { key, settings: vec![(limits, 0)], changed_at: None, paused_until: 0 }
    }

    pub fn change(&mut self, limits: Limits, trips: usize, now: u64) {
        self.settings.push((limits, trips));
        self.changed_at = Some(now);
    }

    fn limits(&self) -> Limits {
        self.settings[self.settings.len() - 1].0
    }

    pub fn covers(&self, request: &Arrival) -> bool {
        self.key.is_none_or(|key| key == request.key)
    }

    pub fn capacities(&self) -> [u64; 3] {
        self.limits().meters.map(|limit| limit.rate().capacity())
    }

    pub fn can_ever_fit(&self, request: &Arrival) -> bool {
        self.capacities().into_iter().zip(request.costs).all(|(capacity, cost)| cost <= capacity)
    }

    pub fn has_slot(&self, trips: &[Trip], set_aside: usize) -> bool {
        let in_flight =
            trips.iter().filter(|trip| self.covers(&trip.request) && trip.finished_at.is_none());
        in_flight.count() + set_aside < self.limits().slots
    }

    /// Whether there is room for `request` beside those `invited`. What a change of rate assumes is not modelled,
    /// so after one this is false until that has long passed.
    pub fn surely_fits(
        &self,
        trips: &[Trip],
        invited: &[Arrival],
        request: &Arrival,
        now: u64,
    ) -> bool {
        let invited = invited.iter().filter(|invited| self.covers(invited));
        let fits = |(meter, limit): (usize, Limit)| {
            let gone = trips.iter().filter(|trip| self.covers(&trip.request));
            let mut charges: Vec<_> =
                gone.map(|trip| (trip.dated_at().min(now), trip.request.costs[meter])).collect();
            charges.sort_unstable();
            charges.extend(
                invited.clone().chain([request]).map(|request| (now, request.costs[meter])),
            );
            limit.allows(&charges)
        };
        self.changed_at.is_none_or(|at| now > at + 50_000)
            && now >= self.paused_until
            && self.has_slot(trips, invited.clone().count())
            && self.limits().meters.into_iter().enumerate().all(fits)
    }

    /// Counts as a server would: by the times of arrival, the requests that left under each setting.
    pub fn assert_kept_on_arrival(&self, trips: &[Trip]) {
        let ends = self.settings.iter().skip(1).map(|setting| setting.1).chain([trips.len()]);
        for (&(limits, first), end) in self.settings.iter().zip(ends) {
            for (meter, limit) in limits.meters.into_iter().enumerate() {
                let own = trips[first..end].iter().filter(|trip| self.covers(&trip.request));
                let mut seen: Vec<_> =
                    own.map(|trip| (trip.arrives_at(), trip.request.costs[meter])).collect();
                seen.sort_unstable();
                assert!(
                    (1..=seen.len()).all(|end| limit.allows(&seen[..end])),
                    "{limit:?} exceeded by {seen:?}"
                );
            }
        }
    }
}
