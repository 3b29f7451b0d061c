//! What a permit tells the throttle that gave it.

use super::adaptive::Outcome;
use super::charge::Charge;
use super::state::Engine;
use crate::throttle::limit::Limit;
use crate::throttle::remaining::Remaining;

impl Engine {
    /// The server has answered, and `said` this much is left.
    #[inline]
    pub(crate) fn answer(&mut self, charge: &mut Charge, said: &[Remaining]) {
        self.limits.answer(charge, said);
    }

    /// The server has refused the request for its load.
    pub(crate) fn overloaded(&mut self, charge: &mut Charge) {
        let (now, limits) = (self.now(), &mut self.limits);
        if let Some(adaptive) = &mut limits.adaptive {
            adaptive.refused(charge.receipt().serial, limits.admitted, now);
        }
    }

    /// Has the charge of an unsent request count as leaving now.
    #[cfg(feature = "tower")]
    pub(crate) fn depart(&mut self, charge: &mut Charge) {
        let (transit, serial) = (self.policy.max_transit.unwrap_or(0), charge.receipt().serial);
        if let Some(cost) = self.limits.take_open(charge) {
            *charge = self.limits.open_or_date(serial, &cost, transit);
        }
    }

    /// Takes back a charge that is still open, for a request that never left.
    #[cfg(feature = "tower")]
    pub(crate) fn void(&mut self, charge: &mut Charge) {
        self.limits.take_open(charge);
    }

    /// Corrects a charge to the budgets of one name, or to those that have none.
    pub(crate) fn settle(
        &mut self,
        charge: &mut Charge,
        name: Option<&str>,
        saving: u64,
        excess: u64,
    ) {
        self.answer(charge, &[]);
        let which = |limit| match limit {
            Limit::Budget(_) => name.is_none(),
            Limit::NamedBudget(named) => name == Some(named),
            _ => false,
        };
        self.limits.meters.correct(which, charge.receipt(), saving, excess);
    }

    /// The request is over, and its slot is free.
    #[inline]
    pub(crate) fn release(&mut self, mut charge: Charge, outcome: Outcome) {
        self.answer(&mut charge, &[]);
        let (now, is_wanted, limits) = (self.now(), self.queued() > 0, &mut self.limits);
        limits.in_flight -= 1;
        if let Some(adaptive) = &mut limits.adaptive {
            let (serial, paused_for) =
                (charge.receipt().serial, limits.paused_until.saturating_sub(now));
            adaptive.finish(serial, outcome, now, paused_for, is_wanted, limits.max_concurrent);
        }
    }
}
