//! A request's records in the diagnostics.

use std::sync::Arc;

use super::state::Driver;
use crate::diagnostics::{Claim, Entry, Probe, Site};
use crate::throttle::limit::Limit;

/// One at its own throttle or key, and one at the shared throttle, since either can come to hold it up.
pub(crate) struct Records([Entry; 2]);

impl Records {
    #[inline]
    pub(crate) fn at(site: Site) -> Self {
        Self([Entry::at(site), Entry::at(site)])
    }

    #[inline]
    pub(crate) fn wait(&mut self, driver: &Arc<Driver>, held_up_by: Limit) {
        let claims = match held_up_by {
            Limit::Shared => [Claim::Turn, Claim::Permits(1)],
            Limit::Concurrency | Limit::Adaptive => [Claim::Permits(1), Claim::Turn],
            _ => [Claim::Allowance, Claim::Turn],
        };
        for ((driver, entry), claim) in driver.and_shared().zip(&mut self.0).zip(claims) {
            driver.config.primitive.wait_at(driver, entry, claim);
        }
    }

    /// Moves them to the request's permit.
    #[inline]
    pub(crate) fn hold(&mut self, driver: &Arc<Driver>) -> Self {
        let mut held = Self(self.0.each_mut().map(Entry::take));
        for (driver, entry) in driver.and_shared().zip(&mut held.0) {
            *entry = driver.config.primitive.hold(entry.take(), Claim::Permits(1));
        }
        held
    }

    /// The permit is dropped, or the request leaves without one.
    #[inline]
    pub(crate) fn end(&mut self, driver: &Arc<Driver>) {
        for (driver, entry) in driver.and_shared().zip(&mut self.0) {
            driver.config.primitive.give_up(entry);
        }
    }
}

impl Probe for Driver {
    fn is_only_pacing(&self) -> bool {
        self.state.with(|state| state.expanded().is_none_or(|it| it.engine.is_only_pacing()))
    }
}
