//! What has been spent of one [`Rate`]. Plain arithmetic: no clock, no lock and no waiting.
//!
//! The `now` that a meter is given never goes back.

mod bucket;
mod window;

use bucket::Bucket;
use window::Window;

use super::Rate;
use super::timeline::Nanos;

/// Identifies a request's charge, for a refund.
#[derive(Clone, Copy)]
pub(super) struct Receipt {
    pub(super) at: Nanos,
    /// How many requests were charged before it.
    pub(super) serial: u64,
}

pub(super) struct Meter {
    rate: Rate,
    /// Requests before this one were charged to another meter, or to none.
    first_serial: u64,
    spending: Spending,
}

enum Spending {
    Window(Window),
    Bucket(Bucket),
}

impl Meter {
    /// A meter with nothing spent.
    pub(super) fn new(rate: Rate, first_serial: u64) -> Self {
        let spending = match rate.burst {
            None => Spending::Window(Window::new(rate.period)),
            Some(_) => Spending::Bucket(Bucket::new(rate)),
        };
        Self { rate, first_serial, spending }
    }

    pub(super) fn capacity(&self) -> u64 {
        self.rate.capacity()
    }

    /// The first moment, from `now` on, at which `amount` fits. `amount` is at most the capacity.
    #[inline]
    pub(super) fn ready_at(&mut self, now: Nanos, amount: u64) -> Nanos {
        let allowed = u128::from(self.capacity() - amount);
        let excess = self.spent(now).saturating_sub(allowed);
        match &self.spending {
            _ if excess == 0 => now,
            Spending::Window(window) => window.expiry_of(excess),
            Spending::Bucket(bucket) => bucket.refill_of(excess),
        }
    }

    /// Spends `amount`, whether or not it fits.
    #[inline]
    pub(super) fn charge(&mut self, now: Nanos, amount: u128) {
        match &mut self.spending {
            _ if amount == 0 => {}
            Spending::Window(window) => window.charge(now, amount),
            Spending::Bucket(bucket) => bucket.charge(now, amount),
        }
    }

    /// Takes back up to `amount` of a charge: as much as still counts against the rate.
    pub(super) fn refund(&mut self, now: Nanos, receipt: Receipt, amount: u64) {
        match &mut self.spending {
            _ if receipt.serial < self.first_serial => {}
            Spending::Window(window) => window.refund(receipt.at, amount.into()),
            Spending::Bucket(bucket) => bucket.refund(now, receipt.at, amount.into()),
        }
    }

    /// Changes the rate without granting a fresh burst.
    ///
    /// A window that grows no longer knows all the history that it needs. Every other meter starts with
    /// no more room than the old one had.
    pub(super) fn change(&mut self, now: Nanos, rate: Rate, next_serial: u64) {
        let (spent, old) = (self.spent(now), self.rate);
        // What must count as spent for the room to stay as it is.
        let carried = (spent + u128::from(rate.capacity())).saturating_sub(old.capacity().into());
        if rate.burst.is_some() != old.burst.is_some() {
            *self = Self::new(rate, next_serial);
            self.charge(now, spent.min(carried));
        }
        self.rate = rate;
        match &mut self.spending {
            Spending::Bucket(bucket) => bucket.change(now, rate, carried),
            Spending::Window(window) => {
                window.set_period(rate.period);
                if old.burst.is_some() || rate.period > old.period {
                    window.backdate(now, carried.saturating_sub(spent));
                }
            }
        }
    }

    #[inline]
    fn spent(&mut self, now: Nanos) -> u128 {
        match &mut self.spending {
            Spending::Window(window) => window.spent(now),
            Spending::Bucket(bucket) => bucket.spent(now),
        }
    }
}
