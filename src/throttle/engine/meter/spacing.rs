//! The even pace of a throttle's meters.
//!
//! A meter is spaced if its rate is [`evenly`](crate::Rate::evenly), or while the throttle has fallen back on an even
//! pace. The spacing goes by departure, whenever the charge is dated.

use std::time::Duration;

use super::set::Meters;
use super::single::Meter;
use crate::throttle::engine::cost::Cost;
use crate::throttle::engine::obstacle::Obstacle;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{Nanos, SECOND};
use crate::throttle::rate::Rate;

/// A limit over more than a minute says little about a server's pace, so a fallback leaves at most ten seconds for it.
const LONG_QUOTA: (Nanos, Nanos) = (60 * SECOND, 10 * SECOND);

impl Meters {
    #[inline]
    pub(crate) fn is_spaced(&self) -> bool {
        self.fallback.is_some() || self.all.iter().any(|meter| meter.is_even)
    }

    /// The share of its rate at which `meter` is spaced, if it is.
    ///
    /// A fallback spaces only the shortest period of each kind, since a daily quota is no guide to a server's pace.
    fn share_of(&self, meter: &Meter) -> Option<f64> {
        let is_shorter = |other: &Meter| {
            other.limit.counts_the_same_as(meter.limit) && other.pace.period < meter.pace.period
        };
        let fallback = self.fallback.filter(|_| !self.all.iter().any(is_shorter));
        fallback.or(meter.is_even.then_some(1.0))
    }

    /// What keeps a request from leaving, behind others that count for `ahead` and start to leave at `start`.
    pub(crate) fn spacing_obstacle(
        &self,
        start: Nanos,
        ahead: impl Fn(Limit) -> u128,
    ) -> Option<Obstacle> {
        let obstacle = |meter: &Meter| {
            let span = meter.gap_for(ahead(meter.limit), self.share_of(meter)?);
            Some(Obstacle {
                limit: meter.limit,
                until: meter.pacer.due(start).saturating_add(span),
            })
        };
        self.all.iter().filter_map(obstacle).max_by_key(|obstacle| obstacle.until)
    }

    pub(crate) fn space_after(&mut self, cost: &Cost) {
        for index in 0..self.all.len() {
            if let Some(share) = self.share_of(&self.all[index]) {
                let meter = &mut self.all[index];
                let interval = meter.gap_for(cost.against(meter.limit).into(), share);
                meter.pacer.depart(self.now, interval);
            }
        }
    }

    /// Moves the next departure of a spaced budget, when a request has turned out to cost less or more.
    pub(super) fn correct_spacing(&mut self, index: usize, saving: u64, excess: u64) {
        if let Some(share) = self.share_of(&self.all[index]) {
            let meter = &mut self.all[index];
            meter.pacer.refund(self.now, meter.gap_for(saving.into(), share));
            if excess > 0 {
                meter.pacer.depart(self.now, meter.gap_for(excess.into(), share));
            }
        }
    }

    /// When the spacing last held anyone up, or will.
    pub(crate) fn spaced_until(&self) -> Nanos {
        self.all.iter().map(|meter| meter.pacer.idle_from()).max().unwrap_or(0)
    }

    /// The time between requests that the quickest rate allows, on average.
    pub(crate) fn request_interval(&self) -> Option<Nanos> {
        let rates = self.all.iter().filter(|meter| !meter.limit.is_budget());
        rates.map(|meter| meter.time_for(1, 1.0)).min()
    }

    /// The first rate or budget that a fallback at `share` spaces, at that share.
    pub(crate) fn fallback_rate(&self, share: f64) -> Option<Rate> {
        let meter =
            self.all.iter().min_by_key(|meter| (meter.limit.is_budget(), meter.pace.period))?;
        let period = meter.time_for(meter.pace.count.into(), share);
        // To about four figures, so that a person can read it.
        let unit =
            if share < 1.0 { Nanos::pow(10, period.max(1).ilog10().saturating_sub(3)) } else { 1 };
        let period = period.div_ceil(unit).saturating_mul(unit);
        Some(Rate::new(meter.pace.count, Duration::from_nanos(period)).evenly())
    }
}

impl Meter {
    /// The gap that follows a departure of `amount`. No charge counts for longer than a period.
    fn gap_for(&self, amount: u128, share: f64) -> Nanos {
        let is_quota = !self.is_even && self.pace.period > LONG_QUOTA.0;
        let gap = self.time_for(amount.min(self.pace.count.into()), share);
        if is_quota { gap.min(LONG_QUOTA.1) } else { gap }
    }

    /// How long `amount` takes at `share` of the rate, rounded up.
    pub(super) fn time_for(&self, amount: u128, share: f64) -> Nanos {
        let exact = amount.saturating_mul(self.pace.period.into()).div_ceil(self.pace.count.into());
        let exact = exact.try_into().unwrap_or(Nanos::MAX);
        if share == 1.0 { exact } else { (exact as f64 / share) as Nanos }
    }
}
