//! What a throttle's limits have room for.
//!
//! Room is taken up by what the meters have been charged, by the charges that are still open, and by what
//! is reserved for invited waiters. `dating.rs` moves a request from one of those to the next.

use std::boxed::Box;
use std::collections::BTreeMap;

use super::charge::Receipt;
use super::cost::{Cost, Total};
use super::feedback::{Feedback, Load};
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
    pub(super) feedback: Option<Box<Feedback>>,
    /// What the invited waiters ask for.
    pub(super) reserved: Total,
    /// The sum of `open`.
    pub(super) in_transit: Total,
    /// The open charges, by the moment at which each is dated if no answer has come.
    pub(super) open: BTreeMap<Receipt, Cost>,
}

impl Limits {
    pub(super) fn new(settings: &Settings, meters: Meters) -> Self {
        let mut limits = Self {
            max_concurrent: settings.max_concurrent,
            in_flight: 0,
            admitted: 0,
            paused_until: 0,
            meters,
            feedback: None,
            reserved: Total::default(),
            in_transit: Total::default(),
            open: BTreeMap::new(),
        };
        limits.set_adaptive(settings.min_concurrent);
        limits
    }

    #[inline]
    pub(super) fn now(&self) -> Nanos {
        self.meters.now()
    }

    pub(super) fn set_adaptive(&mut self, min_concurrent: Option<usize>) {
        if min_concurrent.is_some() || self.feedback.is_some() {
            self.feedback.get_or_insert_default().set_adaptive(min_concurrent);
        }
    }

    /// The feedback, made if need be, and what it needs to know of the rest.
    pub(super) fn feedback(&mut self, is_wanted: bool) -> (&mut Feedback, Load<'_>) {
        let load = Load {
            meters: &mut self.meters,
            in_transit: &self.in_transit,
            in_flight: self.in_flight,
            max_concurrent: self.max_concurrent,
            next_serial: self.admitted,
            is_wanted,
            paused_until: &mut self.paused_until,
        };
        (self.feedback.get_or_insert_default(), load)
    }

    /// What a request that comes after everyone invited must wait for, if anything.
    #[inline]
    pub(super) fn obstacle(&self, cost: &Cost) -> Option<Obstacle> {
        self.obstacle_for(Some(cost))
    }

    /// Whether the invited could all go now. Time never spoils that, but a new setting or an answer can.
    #[inline]
    pub(super) fn reservations_fit(&self) -> bool {
        self.obstacle_for(None).is_none()
    }

    /// What is last to let the invited all go, and `next` after them. Only `next` has still to wait for an even pace.
    #[inline]
    fn obstacle_for(&self, next: Option<&Cost>) -> Option<Obstacle> {
        let requests = self.reserved.requests() + usize::from(next.is_some());
        if self.in_flight + requests > self.max_concurrent {
            return Some(Obstacle { limit: Limit::Concurrency, until: NEVER });
        }
        let own = |limit| next.map_or(0, |cost| u128::from(cost.against(limit)));
        let wanted = |limit| self.reserved.against(limit) + own(limit);
        let mut latest =
            self.meters.obstacle(|limit| self.in_transit.against(limit) + wanted(limit));
        let mut consider = |obstacle: Obstacle| {
            if obstacle.until > latest.map_or(self.now(), |latest| latest.until) {
                latest = Some(obstacle);
            }
        };
        consider(Obstacle { limit: Limit::Pause, until: self.paused_until });
        if next.is_some() && self.meters.is_spaced() {
            self.meters
                .spacing_obstacle(self.now(), |limit| self.reserved.against(limit))
                .map(&mut consider);
        }
        if let Some(feedback) = &self.feedback {
            let (now, is_alone) =
                (self.now(), requests + feedback.figures_awaited(self.in_transit.requests()) <= 1);
            let until = feedback.counts_allow(now, wanted, is_alone);
            consider(Obstacle { limit: Limit::Server, until });
            let others = feedback.obstacles(now, requests, self.in_flight, next.is_some());
            others.into_iter().flatten().for_each(consider);
        }
        latest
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

    /// The earliest that the rates, typed or learned, the pause and the server's counts could let through the invited, then `ahead`, and
    /// then `cost`. That takes every open charge being answered now.
    pub(super) fn passed_by(&self, ahead: impl Fn(Limit) -> u128, cost: &Cost) -> Nanos {
        let ahead = |limit| self.reserved.against(limit) + ahead(limit);
        let all = |limit| ahead(limit) + u128::from(cost.against(limit));
        let (now, start) = (self.now(), self.now().max(self.paused_until));
        let by_meters = self.meters.passed_by(start, |limit| self.in_transit.against(limit), all);
        let by_spacing = self.meters.spacing_obstacle(start, ahead).map_or(0, |pace| pace.until);
        let by_feedback = self.feedback.as_ref().map_or(0, |feedback| {
            let by_pace = feedback.pace_allows(start, ahead(Limit::Adaptive) as u64);
            by_pace.max(feedback.counts_allow(now, all, true))
        });
        by_meters.max(by_spacing).max(by_feedback)
    }

    /// When the rates, the pause and the server's answers will have left no trace, if nothing is held.
    pub(super) fn recovered_at(&self) -> Nanos {
        let feedback = self.feedback.as_ref().map_or(0, |feedback| feedback.matters_until());
        let meters = self.meters.recovered_at().max(self.meters.spaced_until());
        meters.max(self.paused_until).max(feedback)
    }
}
