//! Where every share of one throttle's limits is: free, set aside, open or spent.
//!
//! A share is *set aside* for an invited waiter. It is charged when the request leaves, and with a
//! transit time that charge stays *open*: counted in full, and not yet ageing. Once it is dated, the meters
//! have it.

use std::boxed::Box;
use std::collections::BTreeMap;

use super::adaptive::Adaptive;
use super::allowance::Allowances;
use super::{Charge, Cost, Meters, Receipt, Settings, Total};
use crate::throttle::Limit;
use crate::throttle::limiter::Remaining;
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
    pub(super) adaptive: Option<Box<Adaptive>>,
    allowances: Allowances,
    set_aside: Total,
    /// The sum of `open`.
    in_transit: Total,
    /// By the moment at which each is dated if no answer has come.
    open: BTreeMap<Receipt, Cost>,
}

impl Ledger {
    pub(super) fn new(settings: &Settings, meters: Meters) -> Self {
        Self {
            max_concurrent: settings.max_concurrent,
            adaptive: settings
                .is_adaptive
                .then(|| Box::new(Adaptive::new(settings.max_concurrent))),
            allowances: Allowances::default(),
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
            self.date(receipt.serial, &cost, &[]);
        }
    }

    #[inline]
    pub(super) fn minds_the_time(&self) -> bool {
        !self.meters.is_empty() || self.has_learned()
    }

    #[inline]
    fn has_learned(&self) -> bool {
        self.adaptive.is_some() || !self.allowances.is_empty()
    }

    /// What a request that comes after everyone invited must wait for, if anything.
    #[inline]
    pub(super) fn obstacle(&self, cost: &Cost) -> Option<Obstacle> {
        self.obstacle_for(1, |limit| cost.against(limit).into())
    }

    /// Whether the invited could all go now. Time never spoils that, but a new setting can.
    #[inline]
    pub(super) fn can_keep_its_promises(&self) -> bool {
        self.obstacle_for(0, |_| 0).is_none()
    }

    /// What keeps the invited from all going now, with `requests` more that cost `more`.
    #[inline]
    fn obstacle_for(&self, requests: usize, more: impl Fn(Limit) -> u128) -> Option<Obstacle> {
        let requests = self.set_aside.requests() + requests;
        if self.in_flight + requests > self.max_concurrent {
            return Some(Obstacle { limit: Limit::Concurrency, until: NEVER });
        }
        let amount = |limit| self.held(limit) + more(limit);
        let mut latest = self.meters.obstacle(amount);
        let mut consider = |obstacle: Obstacle| {
            if obstacle.until > latest.map_or(self.now(), |latest| latest.until) {
                latest = Some(obstacle);
            }
        };
        consider(Obstacle { limit: Limit::Pause, until: self.paused_until });
        if self.has_learned() {
            self.learned_obstacles(requests, &amount).into_iter().flatten().for_each(consider);
        }
        latest
    }

    fn learned_obstacles(
        &self,
        requests: usize,
        amount: &dyn Fn(Limit) -> u128,
    ) -> [Option<Obstacle>; 2] {
        let adaptive = self.adaptive.as_ref().map(|adaptive| {
            let has_slots = self.in_flight + requests <= adaptive.slots();
            Obstacle {
                limit: Limit::Adaptive,
                until: if has_slots { adaptive.ready_at(self.now(), requests) } else { NEVER },
            }
        });
        let is_alone = requests + self.in_transit.requests() <= 1;
        [adaptive, self.allowances.obstacle(self.now(), is_alone, amount)]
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
        let learned = self.adaptive.as_ref().map_or(0, |adaptive| adaptive.worth_keeping_until());
        self.meters
            .recovered_at()
            .max(self.paused_until)
            .max(self.allowances.reset_at())
            .max(learned)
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
        if let Some(adaptive) = &mut self.adaptive {
            adaptive.depart(serial, self.meters.now());
        }
        self.enter(serial, cost, transit)
    }

    #[inline]
    pub(super) fn enter(&mut self, serial: u64, cost: &Cost, transit: Nanos) -> Charge {
        if transit == 0 {
            self.date(serial, cost, &[]);
            return Charge::new(Receipt { at: self.now(), serial }, false);
        }
        self.keep_open(Receipt { at: self.now().saturating_add(transit), serial }, cost)
    }

    #[inline]
    fn date(&mut self, serial: u64, cost: &Cost, said: &[Remaining]) {
        self.meters.charge(cost);
        if !(self.allowances.is_empty() && said.is_empty()) {
            self.allowances.update(serial, Some(cost), said, self.admitted, self.now());
        }
    }

    /// Dates a charge now if it is still open, and takes note of what its answer `said` is left.
    #[inline]
    pub(super) fn answer(&mut self, charge: &mut Charge, said: &[Remaining]) {
        let serial = charge.receipt().serial;
        match self.strike_out(charge) {
            Some(cost) => {
                self.date(serial, &cost, said);
                *charge = Charge::new(Receipt { at: self.now(), serial }, false);
            }
            None if said.is_empty() => {}
            None => self.allowances.update(serial, None, said, self.admitted, self.now()),
        }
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
