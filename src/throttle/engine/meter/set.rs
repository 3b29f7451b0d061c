//! All the rates and budgets of one throttle, checked and charged together.

use std::vec::Vec;

use super::bucket::Bucket;
use super::single::{Meter, Spending};
use crate::throttle::engine::charge::Receipt;
use crate::throttle::engine::cost::Cost;
use crate::throttle::engine::obstacle::Obstacle;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{NEVER, Nanos};
use crate::throttle::rate::Rate;

#[derive(Default)]
pub(crate) struct Meters {
    pub(super) all: Vec<Meter>,
    /// The latest time seen. Clocks can step back, and threads read them before they take the lock.
    pub(super) now: Nanos,
    /// The share of the rates at which departures are spaced, while the throttle has fallen back on an even pace.
    pub(crate) fallback: Option<f64>,
}

impl Meters {
    pub(crate) fn new(rates: &[(Limit, Rate)]) -> Self {
        Self {
            all: rates.iter().map(|&(limit, rate)| Meter::new(limit, rate, 0)).collect(),
            ..Self::default()
        }
    }

    /// One rate, whose `bucket` has been charged for `requests` by `now`.
    pub(crate) fn resume(
        rates: &[(Limit, Rate)],
        bucket: Bucket,
        requests: u64,
        now: Nanos,
    ) -> Self {
        let mut meters = Self { now, ..Self::new(rates) };
        for meter in &mut meters.all {
            (meter.spending, meter.lifetime) = (Spending::Bucket(bucket, None), requests);
            // A charge leaves at least one token missing.
            meter.last_charge =
                bucket.ready_at(meter.pace, 0, u128::from(meter.pace.capacity) - 1).min(now);
        }
        meters
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.now
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Moves time forward to `now`, never back. The methods below act at that time.
    #[inline]
    pub(crate) fn advance(&mut self, now: Nanos) {
        if now > self.now {
            self.now = now;
            self.all.iter_mut().for_each(|meter| meter.advance(now));
        }
    }

    pub(crate) fn rates(&self) -> impl Iterator<Item = (Limit, Rate)> {
        self.all.iter().map(|meter| (meter.limit, meter.rate()))
    }

    pub(crate) fn has(&self, limit: Limit) -> bool {
        self.all.iter().any(|meter| meter.limit == limit)
    }

    #[inline]
    pub(crate) fn can_ever_fit(&self, cost: &Cost) -> bool {
        self.all.iter().all(|meter| cost.against(meter.limit) <= meter.pace.capacity)
    }

    /// The meter that is last to have room for all of `amount` at once, unless all have it now.
    #[inline]
    pub(crate) fn obstacle(&self, amount: impl Fn(Limit) -> u128) -> Option<Obstacle> {
        let mut latest = None::<Obstacle>;
        for meter in &self.all {
            let amount = amount(meter.limit);
            let too_much = amount > meter.pace.capacity.into();
            let until = if too_much { NEVER } else { meter.ready_at(self.now, amount) };
            if until > latest.map_or(self.now, |latest| latest.until) {
                latest = Some(Obstacle { limit: meter.limit, until });
            }
        }
        latest
    }

    /// The earliest that all of `amount` can have passed, bit by bit from `start` on, if `first` is charged now.
    pub(crate) fn passed_by(
        &self,
        start: Nanos,
        first: impl Fn(Limit) -> u128,
        amount: impl Fn(Limit) -> u128,
    ) -> Nanos {
        let passed = |&Meter { limit, pace, ref spending, .. }: &Meter| match spending {
            Spending::Window(window) => {
                window.passed_by(pace, (self.now, first(limit)), start, amount(limit))
            }
            Spending::Bucket(bucket, _) => {
                bucket.after(pace, self.now, first(limit)).ready_at(pace, start, amount(limit))
            }
        };
        self.all.iter().map(passed).fold(start, Nanos::max)
    }

    /// When the charges so far will have left no trace.
    pub(crate) fn recovered_at(&self) -> Nanos {
        let recovered = |meter: &Meter| meter.ready_at(self.now, meter.pace.capacity.into());
        self.all.iter().map(recovered).max().filter(|&at| at > self.now).unwrap_or(0)
    }

    #[inline]
    pub(crate) fn charge(&mut self, cost: &Cost) {
        for meter in &mut self.all {
            meter.charge(self.now, cost.against(meter.limit));
        }
    }

    /// Refunds part of a request's charge to the budgets that `which` picks, or charges them more.
    pub(crate) fn correct(
        &mut self,
        which: impl Fn(Limit) -> bool,
        receipt: Receipt,
        saving: u64,
        excess: u64,
    ) {
        for index in 0..self.all.len() {
            if which(self.all[index].limit) {
                self.all[index].refund(receipt, saving);
                self.all[index].charge(self.now, excess);
                self.correct_spacing(index, saving, excess);
            }
        }
    }

    /// Changes the first meter for `limit`, or adds one. `next_serial` is that of the next request.
    pub(crate) fn set(&mut self, limit: Limit, rate: Rate, next_serial: u64) {
        match self.all.iter_mut().find(|meter| meter.limit == limit) {
            Some(meter) => meter.change(self.now, rate, next_serial),
            None => self.all.push(Meter::new(limit, rate, next_serial)),
        }
    }

    /// Changes the meters that `rates` has too, adds its others, and drops the rest.
    pub(crate) fn set_all(&mut self, rates: &[(Limit, Rate)], next_serial: u64) {
        let mut old = std::mem::take(&mut self.all);
        for &(limit, rate) in rates {
            let kept = old.iter().position(|meter| meter.limit == limit).map(|index| {
                let mut meter = old.remove(index);
                meter.change(self.now, rate, next_serial);
                meter
            });
            self.all.push(kept.unwrap_or_else(|| Meter::new(limit, rate, next_serial)));
        }
    }
}
