//! One rate or budget.

use std::boxed::Box;

use super::bucket::{self, Bucket};
use super::lows::Lows;
use super::pace::Pace;
use super::pacer::Pacer;
use super::window::Window;
use crate::throttle::engine::charge::Receipt;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::Nanos;
use crate::throttle::rate::Rate;

/// One rate or budget. The `now` that it is given never goes back.
pub(super) struct Meter {
    pub(super) limit: Limit,
    pub(super) pace: Pace,
    pub(super) spending: Spending,
    pub(super) is_even: bool,
    pub(super) pacer: Pacer,
    /// Requests before this one were charged to another meter, or to none.
    pub(super) first_serial: u64,
    /// All that it was ever charged, and when it last was. A change of rate assumes no more than this.
    pub(super) lifetime: u64,
    pub(super) last_charge: Nanos,
    /// Up to this moment charges were made at some other pace.
    pub(super) changed_at: Option<Nanos>,
}

pub(super) enum Spending {
    Window(Window),
    /// Only a budget has refunds, and so low points.
    Bucket(Bucket, Option<Box<Lows>>),
}

impl Meter {
    /// A meter with nothing spent.
    pub(super) fn new(limit: Limit, rate: Rate, first_serial: u64) -> Self {
        let spending = match rate.burst {
            None => Spending::Window(Window::default()),
            Some(_) => Spending::Bucket(Bucket::default(), limit.is_budget().then(Box::default)),
        };
        Self {
            limit,
            pace: Pace::of(rate),
            spending,
            is_even: rate.is_even,
            pacer: Pacer::default(),
            first_serial,
            lifetime: 0,
            last_charge: 0,
            changed_at: None,
        }
    }

    pub(super) fn rate(&self) -> Rate {
        Rate { is_even: self.is_even, ..self.pace.to_rate(self.is_bucket()) }
    }

    pub(super) fn is_bucket(&self) -> bool {
        matches!(self.spending, Spending::Bucket(..))
    }

    #[inline]
    pub(super) fn advance(&mut self, now: Nanos) {
        if let Spending::Window(window) = &mut self.spending {
            window.slide(self.pace, now);
        }
    }

    /// The first moment, from `now` on, at which `amount` fits. It is at most the capacity.
    #[inline]
    pub(super) fn ready_at(&self, now: Nanos, amount: u128) -> Nanos {
        match &self.spending {
            Spending::Window(window) => window.ready_at(self.pace, now, amount),
            Spending::Bucket(bucket, _) => bucket.ready_at(self.pace, now, amount),
        }
    }

    /// Spends `amount`, whether or not it fits.
    #[inline]
    pub(super) fn charge(&mut self, now: Nanos, amount: u64) {
        if amount == 0 {
            return;
        }
        (self.lifetime, self.last_charge) = (self.lifetime.saturating_add(amount), now);
        match &mut self.spending {
            Spending::Window(window) => window.charge(self.pace, now, amount.into()),
            Spending::Bucket(bucket, lows) => {
                if let Some(lows) = lows {
                    lows.note(now, bucket.missing(self.pace, now));
                }
                *bucket = bucket.after(self.pace, now, amount.into());
            }
        }
    }

    /// Takes back up to `amount` of a charge: as much as still counts against the rate.
    pub(super) fn refund(&mut self, receipt: Receipt, amount: u64) {
        if amount == 0 || receipt.serial < self.first_serial {
            return;
        }
        match &mut self.spending {
            Spending::Window(window) => window.refund(receipt.at, amount.into()),
            Spending::Bucket(bucket, Some(lows)) => bucket
                .give_back(lows.refund(receipt.at, bucket::ticks_for(self.pace, amount.into()))),
            Spending::Bucket(_, None) => {}
        }
        if self.lifetime < u64::MAX {
            self.lifetime = self.lifetime.saturating_sub(amount);
        }
    }
}
