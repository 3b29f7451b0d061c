//! What a permit does at a throttle that it has passed.

use super::Desk;
use crate::throttle::Limit;
use crate::throttle::nanos::Nanos;
use crate::throttle::rules::Charge;

impl Desk<'_> {
    /// Dates a charge now, if it is still open.
    #[inline]
    pub(crate) fn date(&mut self, charge: &mut Charge) {
        self.reopen(charge, 0);
    }

    /// Has the charge of an unsent request count as leaving now.
    #[cfg(feature = "tower")]
    pub(crate) fn depart(&mut self, charge: &mut Charge) {
        self.reopen(charge, self.own.policy.max_transit.unwrap_or(0));
    }

    #[inline]
    fn reopen(&mut self, charge: &mut Charge, transit: Nanos) {
        if let Some(cost) = self.own.ledger.strike_out(charge) {
            *charge = self.own.ledger.enter(charge.receipt().serial, &cost, transit);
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
        self.date(charge);
        let which = |limit| match limit {
            Limit::Budget(_) => name.is_none(),
            Limit::NamedBudget(named) => name == Some(named),
            _ => false,
        };
        self.own.ledger.meters.correct(which, charge.receipt(), saving, excess);
    }

    #[inline]
    pub(crate) fn release(&mut self, charge: &mut Charge) {
        self.date(charge);
        self.own.ledger.in_flight -= 1;
    }
}
