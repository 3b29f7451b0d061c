//! What a permit does at a throttle that it has passed.

use super::Desk;
use crate::throttle::Limit;
use crate::throttle::limiter::Remaining;
use crate::throttle::rules::{Charge, Outcome};

impl Desk<'_> {
    #[inline]
    pub(crate) fn answer(&mut self, charge: &mut Charge, said: &[Remaining]) {
        self.own.ledger.answer(charge, said);
    }

    pub(crate) fn overloaded(&mut self, charge: &mut Charge) {
        let (now, ledger) = (self.own.now(), &mut self.own.ledger);
        if let Some(adaptive) = &mut ledger.adaptive {
            adaptive.refused(charge.receipt().serial, ledger.admitted, now);
        }
    }

    /// Has the charge of an unsent request count as leaving now.
    #[cfg(feature = "tower")]
    pub(crate) fn depart(&mut self, charge: &mut Charge) {
        let (transit, serial) = (self.own.policy.max_transit.unwrap_or(0), charge.receipt().serial);
        if let Some(cost) = self.own.ledger.strike_out(charge) {
            *charge = self.own.ledger.enter(serial, &cost, transit);
        }
    }

    /// Takes back a charge that is still open, for a request that never left.
    #[cfg(feature = "tower")]
    pub(crate) fn void(&mut self, charge: &mut Charge) {
        self.own.ledger.strike_out(charge);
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
        self.own.ledger.meters.correct(which, charge.receipt(), saving, excess);
    }

    #[inline]
    pub(crate) fn release(&mut self, charge: &mut Charge, outcome: Outcome) {
        self.answer(charge, &[]);
        let (now, is_wanted, ledger) =
            (self.own.now(), self.own.queued() > 0, &mut self.own.ledger);
        ledger.in_flight -= 1;
        if let Some(adaptive) = &mut ledger.adaptive {
            let paused_for = ledger.paused_until.saturating_sub(now);
            adaptive.finish(
                charge.receipt().serial,
                outcome,
                now,
                paused_for,
                is_wanted,
                ledger.max_concurrent,
            );
        }
    }
}
