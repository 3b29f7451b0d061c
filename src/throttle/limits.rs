//! Every limit of one throttle, checked and charged together.

use std::vec::Vec;

use super::meter::{Meter, Receipt};
use super::timeline::{NEVER, Nanos};
use super::{ConfigError, Rate};
use crate::semaphore::Count;

/// What a [`Rate`] counts.
#[derive(Clone, Copy)]
pub(super) enum Measure {
    Requests,
    Cost,
}

impl Measure {
    pub(super) fn setting(self) -> &'static str {
        match self {
            Self::Requests => "rate",
            Self::Cost => "budget",
        }
    }
}

pub(super) struct Limits {
    /// The concurrency semaphore. Lowering the limit leaves it in debt.
    slots: Count,
    max_concurrent: usize,
    rates: Vec<Meter>,
    budgets: Vec<Meter>,
    paused_until: Nanos,
    /// The latest time seen. Clocks can step back, and threads read them before they take the lock.
    now: Nanos,
    charged: u64,
}

impl Limits {
    pub(super) fn new(max_concurrent: usize, rates: &[Rate], budgets: &[Rate]) -> Self {
        let meters = |rates: &[Rate]| rates.iter().map(|&rate| Meter::new(rate, 0)).collect();
        let (rates, budgets) = (meters(rates), meters(budgets));
        let mut limits = Self {
            slots: Count::new(0),
            max_concurrent: 0,
            rates,
            budgets,
            paused_until: 0,
            now: 0,
            charged: 0,
        };
        limits.set_max_concurrent(max_concurrent);
        limits
    }

    /// Moves time forward to `now`, never back, and returns it. The methods below act at that time.
    pub(super) fn advance(&mut self, now: Nanos) -> Nanos {
        self.now = self.now.max(now);
        self.now
    }

    pub(super) fn can_ever_fit(&self, cost: u64) -> bool {
        self.budgets.iter().all(|budget| cost <= budget.capacity())
    }

    /// When a request that can ever fit may go, or [`NEVER`] if that takes a slot coming back.
    pub(super) fn ready_at(&mut self, cost: u64) -> Nanos {
        if self.slots.free() == 0 {
            return NEVER;
        }
        self.latest(cost, |meter, now, amount| meter.ready_at(now, amount))
    }

    /// When the rates and the pause will have left no trace.
    pub(super) fn recovered_at(&mut self) -> Nanos {
        self.latest(0, |meter, now, _| meter.ready_at(now, meter.capacity()))
    }

    pub(super) fn charge(&mut self, cost: u64) -> Receipt {
        let receipt = Receipt { at: self.now, serial: self.charged };
        self.charged += 1;
        self.slots.reduce(1);
        self.for_each_meter(cost, |meter, amount| meter.charge(receipt.at, amount.into()));
        receipt
    }

    /// The number of requests charged so far.
    pub(super) fn charged(&self) -> u64 {
        self.charged
    }

    /// Returns whether that is the only free slot, which someone may have been waiting for.
    pub(super) fn release_slot(&mut self) -> bool {
        self.slots.add(1);
        self.slots.free() == 1
    }

    pub(super) fn settle(&mut self, receipt: Receipt, estimate: u64, actual: u64) {
        for budget in &mut self.budgets {
            if actual < estimate {
                budget.refund(self.now, receipt, estimate - actual);
            } else {
                budget.charge(self.now, (actual - estimate).into());
            }
        }
    }

    pub(super) fn pause_for(&mut self, span: Nanos) {
        self.paused_until = self.paused_until.max(self.now.saturating_add(span));
    }

    /// No program holds [`Count::MAX`] permits, so a larger limit is the same as that.
    pub(super) fn set_max_concurrent(&mut self, limit: usize) {
        self.slots.reduce(self.max_concurrent);
        self.max_concurrent = limit.min(Count::MAX);
        self.slots.add(self.max_concurrent);
    }

    /// Changes the meter at `index`, or adds one if that is one past the last.
    pub(super) fn set_rate(
        &mut self,
        measure: Measure,
        index: usize,
        rate: Rate,
    ) -> Result<(), ConfigError> {
        let meters = match measure {
            Measure::Requests => &mut self.rates,
            Measure::Cost => &mut self.budgets,
        };
        ConfigError::check(
            index <= meters.len(),
            measure.setting(),
            "the index is more than one past the last",
        )?;
        match meters.get_mut(index) {
            Some(meter) => meter.change(self.now, rate, self.charged),
            None => meters.push(Meter::new(rate, self.charged)),
        }
        Ok(())
    }

    /// The latest of now, the end of the pause, and what `moment` says of each meter.
    #[inline]
    fn latest(&mut self, cost: u64, moment: impl Fn(&mut Meter, Nanos, u64) -> Nanos) -> Nanos {
        let (now, mut latest) = (self.now, self.now.max(self.paused_until));
        self.for_each_meter(cost, |meter, amount| latest = latest.max(moment(meter, now, amount)));
        latest
    }

    /// Visits each meter, with what a request of `cost` counts for on it.
    #[inline]
    fn for_each_meter(&mut self, cost: u64, mut visit: impl FnMut(&mut Meter, u64)) {
        self.rates.iter_mut().for_each(|rate| visit(rate, 1));
        self.budgets.iter_mut().for_each(|budget| visit(budget, cost));
    }
}
