//! When a charge is dated, which is when it starts to age.
//!
//! A server counts a request at some moment between its leaving and its answer. So a request with a transit time
//! has an *open* charge, which counts in full and does not age. It is dated, and handed to the meters, at the
//! earliest of its answer, its release and the end of its transit time. With no transit time it is dated as it leaves.
//!
//! `RequestSpec::transit_under` chooses the transit time, or `feedback/journey.rs` estimates it. A settlement counts as an answer.

use super::charge::{Charge, Receipt};
use super::cost::Cost;
use super::limits::Limits;
use crate::throttle::nanos::Nanos;

impl Limits {
    /// Takes a slot for a request that leaves now, and charges it. If it `is_estimated`, `transit` is only an upper bound.
    #[inline]
    pub(super) fn charge(&mut self, cost: &Cost, mut transit: Nanos, is_estimated: bool) -> Charge {
        if is_estimated {
            let (feedback, load) = self.feedback(true);
            transit = feedback.estimate_transit(&load, transit);
        }
        let serial = self.admitted;
        (self.admitted, self.in_flight) = (serial + 1, self.in_flight + 1);
        if self.meters.is_spaced() {
            self.meters.space_after(cost);
        }
        let charge = self.open_or_date(serial, cost, transit);
        if self.feedback.is_some() {
            let (feedback, load) = self.feedback(true);
            feedback.depart(serial, cost, &load);
        }
        charge
    }

    #[inline]
    pub(super) fn open_or_date(&mut self, serial: u64, cost: &Cost, transit: Nanos) -> Charge {
        if transit == 0 {
            return self.date(serial, cost);
        }
        let receipt = Receipt { at: self.now().saturating_add(transit), serial };
        self.in_transit.add(cost);
        self.open.insert(receipt, cost.clone());
        Charge::open(receipt)
    }

    /// Dates a charge now, if it is still open.
    #[inline]
    pub(super) fn date_if_open(&mut self, charge: &mut Charge) {
        if let Some(cost) = self.take_open(charge) {
            *charge = self.date(charge.receipt().serial, &cost);
        }
    }

    /// Moves time forward to `now`, never back. On the way it dates the charges whose transit time ends.
    #[inline]
    pub(super) fn advance(&mut self, now: Nanos) {
        while let Some(oldest) = self.open.first_entry().filter(|oldest| oldest.key().at <= now) {
            let (receipt, cost) = oldest.remove_entry();
            self.meters.advance(receipt.at);
            self.in_transit.remove(&cost);
            self.date(receipt.serial, &cost);
        }
        self.meters.advance(now);
        if let Some(feedback) = &mut self.feedback {
            feedback.advance(&mut self.meters);
        }
    }

    /// Takes a charge off the books if it is still open, and returns its cost. It is not open afterwards.
    #[inline]
    pub(super) fn take_open(&mut self, charge: &mut Charge) -> Option<Cost> {
        let receipt = charge.is_open().then_some(charge.receipt())?;
        *charge = Charge::dated(receipt);
        self.open.remove(&receipt).inspect(|cost| self.in_transit.remove(cost))
    }

    #[inline]
    fn date(&mut self, serial: u64, cost: &Cost) -> Charge {
        self.meters.charge(cost);
        Charge::dated(Receipt { at: self.now(), serial })
    }
}
