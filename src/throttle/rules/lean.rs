//! The state of a key that nobody has had to wait for: its meters and three counts.
//!
//! It decides only what needs nothing more. For anything else it grows into an [`Admission`].

use std::boxed::Box;

use super::meter::{Bucket, Pace};
use super::{Admission, Charge, Meters, Receipt, Settings, Wish};
use crate::throttle::nanos::{NEVER, Nanos};
use crate::throttle::{Limit, Stats};

pub(crate) struct Lean {
    spent: Spent,
    admitted: u32,
    in_flight: u16,
    not_ready: u16,
}

enum Spent {
    /// There is no rate.
    Nothing,
    /// There is one rate, and it is a bucket. Its pace is in the settings, which many keys share.
    Bucket(Bucket),
    Meters(Box<Meters>),
}

#[inline]
fn lone_bucket(settings: &Settings) -> Option<Pace> {
    match settings.rates[..] {
        [(Limit::Rate(_), rate)] if rate.burst.is_some() => Some(Pace::of(rate)),
        _ => None,
    }
}

impl Lean {
    pub(crate) fn new(settings: &Settings) -> Self {
        let spent = match lone_bucket(settings) {
            Some(_) => Spent::Bucket(Bucket::default()),
            None if settings.rates.is_empty() => Spent::Nothing,
            None => Spent::Meters(Box::new(Meters::new(&settings.rates))),
        };
        Self { spent, admitted: 0, in_flight: 0, not_ready: 0 }
    }

    /// When the request could go, which is `now` or earlier if it can, or `None` if it takes more to tell.
    #[inline]
    pub(crate) fn ready_at(
        &mut self,
        settings: &Settings,
        wish: &Wish,
        now: Nanos,
    ) -> Option<Nanos> {
        let is_open = wish.transit_under(&settings.policy) > 0;
        if is_open || self.admitted == u32::MAX || self.in_flight == u16::MAX {
            return None;
        }
        let ready_at = match &mut self.spent {
            Spent::Nothing => now,
            Spent::Bucket(bucket) => bucket.ready_at(lone_bucket(settings)?, now, 1),
            Spent::Meters(meters) => {
                meters.advance(now);
                let obstacle = meters.obstacle(|limit| wish.cost.against(limit).into());
                meters
                    .can_ever_fit(&wish.cost)
                    .then(|| obstacle.map_or(now, |obstacle| obstacle.until))?
            }
        };
        Some(if usize::from(self.in_flight) < settings.max_concurrent { ready_at } else { NEVER })
    }

    /// Charges a request that is [ready](Self::ready_at) at `now`. Returns its seniority too.
    #[inline]
    pub(crate) fn charge(&mut self, settings: &Settings, wish: &Wish, now: Nanos) -> (Charge, u64) {
        let mut receipt = Receipt { at: now, serial: self.admitted.into() };
        (self.admitted, self.in_flight) = (self.admitted + 1, self.in_flight + 1);
        match (&mut self.spent, lone_bucket(settings)) {
            (Spent::Bucket(bucket), Some(pace)) => *bucket = bucket.after(pace, now, 1),
            (Spent::Meters(meters), _) => {
                meters.charge(&wish.cost);
                receipt.at = meters.now();
            }
            _ => {}
        }
        (Charge { receipt, is_open: false }, wish.seniority.unwrap_or(receipt.serial))
    }

    /// Returns whether there was room to count it.
    pub(crate) fn count_not_ready(&mut self) -> bool {
        self.not_ready.checked_add(1).map(|count| self.not_ready = count).is_some()
    }

    #[inline]
    pub(crate) fn release(&mut self) {
        self.in_flight -= 1;
    }

    pub(crate) fn recovered_at(&self, settings: &Settings) -> Nanos {
        match (&self.spent, lone_bucket(settings)) {
            (Spent::Bucket(bucket), Some(pace)) => bucket.ready_at(pace, 0, pace.capacity.into()),
            (Spent::Meters(meters), _) => meters.recovered_at(),
            _ => 0,
        }
    }

    pub(crate) fn stats(&self, settings: &Settings) -> Stats {
        self.with_counts(Admission::new(settings)).stats(0)
    }

    /// Leaves `self` without its meters, to be dropped.
    #[cold]
    pub(crate) fn grow(&mut self, settings: &Settings, now: Nanos) -> Admission {
        let meters = match std::mem::replace(&mut self.spent, Spent::Nothing) {
            Spent::Nothing => Meters::default(),
            Spent::Bucket(bucket) => {
                Meters::resume(&settings.rates, bucket, self.admitted.into(), now)
            }
            Spent::Meters(meters) => *meters,
        };
        self.with_counts(Admission::with_meters(settings, meters))
    }

    fn with_counts(&self, mut admission: Admission) -> Admission {
        admission.ledger.in_flight = self.in_flight.into();
        admission.ledger.admitted = self.admitted.into();
        admission.next_seniority = self.admitted.into();
        admission.tally.refusals.not_ready = self.not_ready.into();
        admission
    }
}
