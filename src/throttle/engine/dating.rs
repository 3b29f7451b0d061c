//! When a charge is dated, which is when it starts to age.
//!
//! A server counts a request at some moment between its leaving and its answer. So a request with a transit time
//! has an *open* charge, which counts in full and does not age. It is dated, and handed to the meters, at the
//! earliest of its answer, its release and the end of its transit time. With no transit time it is dated as it leaves.
//!
//! `RequestSpec::transit_under` chooses the transit time. A settlement counts as an answer.

use super::charge::{Charge, Receipt};
use super::cost::Cost;
use super::limits::Limits;
use crate::throttle::nanos::Nanos;
use crate::throttle::remaining::Remaining;

impl Limits {
    /// Takes a slot for a request that leaves now, and charges it.
    #[inline]
    pub(super) fn charge(&mut self, cost: &Cost, transit: Nanos) -> Charge {
        let serial = self.admitted;
        (self.admitted, self.in_flight) = (serial + 1, self.in_flight + 1);
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.depart(serial, self.meters.now());
        }
        self.open_or_date(serial, cost, transit)
    }

    #[inline]
    pub(super) fn open_or_date(&mut self, serial: u64, cost: &Cost, transit: Nanos) -> Charge {
        if transit == 0 {
            return self.date(serial, cost, &[]);
        }
        let receipt = Receipt { at: self.now().saturating_add(transit), serial };
        self.in_transit.add(cost);
        self.open.insert(receipt, cost.clone());
        Charge::open(receipt)
    }

    /// Dates a charge now if it is still open, and takes note of what its answer `said` is left.
    #[inline]
    pub(super) fn answer(&mut self, charge: &mut Charge, said: &[Remaining]) {
        let serial = charge.receipt().serial;
        match self.take_open(charge) {
            Some(cost) => *charge = self.date(serial, &cost, said),
            None if said.is_empty() => {}
            None => self.allowances.update(serial, None, said, self.admitted, self.now()),
        }
    }

    /// Moves time forward to `now`, never back. On the way it dates the charges whose transit time ends.
    #[inline]
    pub(super) fn advance(&mut self, now: Nanos) {
        while let Some(oldest) = self.open.first_entry().filter(|oldest| oldest.key().at <= now) {
            let (receipt, cost) = oldest.remove_entry();
            self.meters.advance(receipt.at);
            self.in_transit.remove(&cost);
            self.date(receipt.serial, &cost, &[]);
        }
        self.meters.advance(now);
    }

    /// Takes a charge off the books if it is still open, and returns its cost. It is not open afterwards.
    #[inline]
    pub(super) fn take_open(&mut self, charge: &mut Charge) -> Option<Cost> {
        let receipt = charge.is_open().then_some(charge.receipt())?;
        *charge = Charge::dated(receipt);
        self.open.remove(&receipt).inspect(|cost| self.in_transit.remove(cost))
    }

    #[inline]
    fn date(&mut self, serial: u64, cost: &Cost, said: &[Remaining]) -> Charge {
        self.meters.charge(cost);
        if !(self.allowances.is_empty() && said.is_empty()) {
            self.allowances.update(serial, Some(cost), said, self.admitted, self.now());
        }
        Charge::dated(Receipt { at: self.now(), serial })
    }
}
