//! Where every share of one throttle's limits is: free, set aside, open or spent.
//!
//! A share is *set aside* for an invited waiter. It is charged when the request leaves, and with a
//! transit time that charge stays *open*: counted in full, and not yet ageing. Once it is dated, the meters
//! have it.

use std::collections::BTreeMap;

use super::{Charge, Cost, Meters, Receipt, Total};
use crate::throttle::Limit;
use crate::throttle::nanos::{NEVER, Nanos};

/// What keeps a request from going now.
#[derive(Clone, Copy)]
pub(crate) struct Obstacle {
    pub(crate) limit: Limit,
    /// [`NEVER`] if time alone may not remove it.
    pub(crate) until: Nanos,
}

pub(crate) struct Ledger {
    pub(super) max_concurrent: usize,
    pub(super) in_flight: usize,
    pub(super) admitted: u64,
    pub(super) paused_until: Nanos,
    pub(super) meters: Meters,
    set_aside: Total,
    /// The sum of `open`.
    in_transit: Total,
    /// By the moment at which each is dated if no answer has come.
    open: BTreeMap<Receipt, Cost>,
}

impl Ledger {
    pub(super) fn new(max_concurrent: usize, meters: Meters) -> Self {
        Self {
            max_concurrent,
            in_flight: 0,
            admitted: 0,
            paused_until: 0,
            meters,
            set_aside: Total::default(),
            in_transit: Total::default(),
            open: BTreeMap::new(),
        }
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.meters.now()
    }

    /// Moves time forward to `now`, never back. The methods below act at that time.
    #[inline]
    pub(super) fn advance(&mut self, now: Nanos) {
        if !self.open.is_empty() {
            self.date_unanswered(now);
        }
        self.meters.advance(now);
    }

    fn date_unanswered(&mut self, now: Nanos) {
        while let Some(oldest) = self.open.first_entry().filter(|oldest| oldest.key().at <= now) {
            let (receipt, cost) = oldest.remove_entry();
            self.meters.advance(receipt.at);
            self.in_transit.remove(&cost);
            self.meters.charge(&cost);
        }
    }

    /// What a request that comes after everyone invited must wait for, if anything.
    #[inline]
    pub(super) fn obstacle(&self, cost: &Cost) -> Option<Obstacle> {
        if self.in_flight + self.set_aside.requests() >= self.max_concurrent {
            return Some(Obstacle { limit: Limit::Concurrency, until: NEVER });
        }
        let meter =
            self.meters.obstacle(|limit| self.held(limit) + u128::from(cost.against(limit)));
        if self.paused_until > meter.map_or(self.now(), |meter| meter.until) {
            return Some(Obstacle { limit: Limit::Pause, until: self.paused_until });
        }
        meter
    }

    /// When to look at `obstacle` again, unless something else changes first.
    pub(super) fn worth_a_look_at(&self, obstacle: Obstacle) -> Nanos {
        match self.open.first_key_value() {
            Some((oldest, _))
                if obstacle.until == NEVER && obstacle.limit != Limit::Concurrency =>
            {
                oldest.at
            }
            _ => obstacle.until,
        }
    }

    /// Whether the invited could all go now. Time never spoils that, but a new setting can.
    #[inline]
    pub(super) fn can_keep_its_promises(&self) -> bool {
        self.in_flight + self.set_aside.requests() <= self.max_concurrent
            && self.paused_until <= self.now()
            && self.meters.obstacle(|limit| self.held(limit)).is_none()
    }

    /// What counts against `limit` though its meter has not been charged.
    #[inline]
    fn held(&self, limit: Limit) -> u128 {
        self.set_aside.against(limit) + self.in_transit.against(limit)
    }

    /// The earliest that the rates and the pause could let through the invited and then `more`, which
    /// takes every open charge being answered now.
    pub(super) fn passed_by(&self, more: impl Fn(Limit) -> u128) -> Nanos {
        let start = self.now().max(self.paused_until);
        let answered = |limit| self.in_transit.against(limit);
        self.meters.passed_by(start, answered, |limit| self.set_aside.against(limit) + more(limit))
    }

    /// When the rates and the pause will have left no trace, if nothing is held.
    pub(super) fn recovered_at(&self) -> Nanos {
        self.meters.recovered_at().max(self.paused_until)
    }

    #[inline]
    pub(super) fn set_aside(&mut self, cost: &Cost) {
        self.set_aside.add(cost);
    }

    #[inline]
    pub(super) fn put_back(&mut self, cost: &Cost) {
        self.set_aside.remove(cost);
    }

    /// Takes a slot and charges the meters.
    #[inline]
    pub(super) fn charge(&mut self, cost: &Cost, transit: Nanos) -> Charge {
        let serial = self.admitted;
        (self.admitted, self.in_flight) = (serial + 1, self.in_flight + 1);
        self.enter(serial, cost, transit)
    }

    #[inline]
    pub(super) fn enter(&mut self, serial: u64, cost: &Cost, transit: Nanos) -> Charge {
        if transit == 0 || self.meters.is_empty() {
            self.meters.charge(cost);
            return Charge::new(Receipt { at: self.now(), serial }, false);
        }
        self.keep_open(Receipt { at: self.now().saturating_add(transit), serial }, cost)
    }

    fn keep_open(&mut self, receipt: Receipt, cost: &Cost) -> Charge {
        self.in_transit.add(cost);
        self.open.insert(receipt, cost.clone());
        Charge::new(receipt, true)
    }

    /// Takes a charge off the books if it is still open, and returns its cost. It is not open afterwards.
    #[inline]
    pub(super) fn strike_out(&mut self, charge: &mut Charge) -> Option<Cost> {
        let receipt = charge.is_open().then_some(charge.receipt())?;
        *charge = Charge::new(receipt, false);
        self.open.remove(&receipt).inspect(|cost| self.in_transit.remove(cost))
    }
}
