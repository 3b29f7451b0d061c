//! What has been spent of each [`Rate`]. Plain arithmetic: no clock, no lock and no waiting.

mod bucket;
mod change;
mod lows;
mod pace;
mod set;
mod window;

use std::boxed::Box;

pub(crate) use bucket::Bucket;
use lows::Lows;
pub(crate) use pace::Pace;
pub(crate) use set::Meters;
use window::Window;

use crate::throttle::nanos::Nanos;
use crate::throttle::{Limit, Rate};

/// Identifies a request's charge.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Receipt {
    /// When it is dated. While it is open, the latest that it can be.
    pub(crate) at: Nanos,
    /// How many requests were let through before it.
    pub(crate) serial: u64,
}

/// One rate or budget. The `now` that it is given never goes back.
struct Meter {
    limit: Limit,
    pace: Pace,
    spending: Spending,
    /// Requests before this one were charged to another meter, or to none.
    first_serial: u64,
    /// All that it was ever charged, and when it last was. A change of rate assumes no more than this.
    lifetime: u64,
    last_charge: Nanos,
    /// Up to this moment charges were made at some other pace.
    changed_at: Option<Nanos>,
}

enum Spending {
    Window(Window),
    /// Only a budget has refunds, and so low points.
    Bucket(Bucket, Option<Box<Lows>>),
}

impl Meter {
    /// A meter with nothing spent.
    fn new(limit: Limit, rate: Rate, first_serial: u64) -> Self {
        let spending = match rate.burst {
            None => Spending::Window(Window::default()),
            Some(_) => Spending::Bucket(Bucket::default(), limit.is_budget().then(Box::default)),
        };
        Self {
            limit,
            pace: Pace::of(rate),
            spending,
            first_serial,
            lifetime: 0,
            last_charge: 0,
            changed_at: None,
        }
    }

    fn rate(&self) -> Rate {
        self.pace.to_rate(matches!(self.spending, Spending::Bucket(..)))
    }

    #[inline]
    fn advance(&mut self, now: Nanos) {
        if let Spending::Window(window) = &mut self.spending {
            window.slide(self.pace, now);
        }
    }

    /// The first moment, from `now` on, at which `amount` fits. It is at most the capacity.
    #[inline]
    fn ready_at(&self, now: Nanos, amount: u128) -> Nanos {
        match &self.spending {
            Spending::Window(window) => window.ready_at(self.pace, now, amount),
            Spending::Bucket(bucket, _) => bucket.ready_at(self.pace, now, amount),
        }
    }

    /// Spends `amount`, whether or not it fits.
    #[inline]
    fn charge(&mut self, now: Nanos, amount: u64) {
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
    fn refund(&mut self, receipt: Receipt, amount: u64) {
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
