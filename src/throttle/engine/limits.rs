//! What a throttle's limits have room for.
//!
//! Room is taken up by what the meters have been charged, by the charges that are still open, and by what
//! is reserved for invited waiters. `dating.rs` moves a request from one of those to the next.

use std::boxed::Box;
use std::collections::BTreeMap;

use super::adaptive::Adaptive;
use super::allowance::Allowances;
use super::charge::Receipt;
use super::cost::{Cost, Total};
use super::meter::Meters;
use super::obstacle::Obstacle;
use super::settings::Settings;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{NEVER, Nanos};

pub(super) struct Limits {
    pub(super) max_concurrent: usize,
    pub(super) in_flight: usize,
    pub(super) admitted: u64,
    pub(super) paused_until: Nanos,
    pub(super) meters: Meters,
    pub(super) adaptive: Option<Box<Adaptive>>,
    pub(super) allowances: Allowances,
    /// What the invited waiters ask for.
    pub(super) reserved: Total,
    /// The sum of `open`.
    pub(super) in_transit: Total,
    /// The open charges, by the moment at which each is dated if no answer has come.
    pub(super) open: BTreeMap<Receipt, Cost>,
}

impl Limits {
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
            reserved: Total::default(),
            in_transit: Total::default(),
            open: BTreeMap::new(),
        }
    }

    #[inline]
    pub(super) fn now(&self) -> Nanos {
        self.meters.now()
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
    pub(super) fn reservations_fit(&self) -> bool {
        self.obstacle_for(0, |_| 0).is_none()
    }

    /// What keeps the invited from all going now, with `requests` more that cost `more`.
    #[inline]
    fn obstacle_for(&self, requests: usize, more: impl Fn(Limit) -> u128) -> Option<Obstacle> {
        let requests = self.reserved.requests() + requests;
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
    pub(super) fn recheck_at(&self, obstacle: Obstacle) -> Nanos {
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
        self.reserved.against(limit) + self.in_transit.against(limit)
    }

    /// The earliest that the rates and the pause could let through the invited and then `more`, which
    /// takes every open charge being answered now.
    pub(super) fn passed_by(&self, more: impl Fn(Limit) -> u128) -> Nanos {
        let start = self.now().max(self.paused_until);
        let answered = |limit| self.in_transit.against(limit);
        self.meters.passed_by(start, answered, |limit| self.reserved.against(limit) + more(limit))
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
}
