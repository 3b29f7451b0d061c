//! The state of one throttle, and what can be told from it.

use std::boxed::Box;
use std::sync::{Arc, Weak};
use std::time::Duration;

use slab::Slab;

use super::ledger::Ledger;
use super::queue::{Queue, Standing, TicketId};
use super::{Cost, Deadlines, Meters, Obstacle, Policy, Receipt, Settings};
use crate::Semaphore;
use crate::throttle::gate::{Bell, Bells, Errand, Gate};
use crate::throttle::nanos::{NEVER, Nanos, wait_until};
use crate::throttle::stats::Tally;
use crate::throttle::{Limit, Priority, Rate, Stats, ThrottleError};

/// What a request asks for.
#[derive(Clone, Debug)]
pub(crate) struct Wish {
    pub(crate) cost: Cost,
    pub(crate) priority: Priority,
    /// That of an earlier attempt.
    pub(crate) seniority: Option<u64>,
    /// For a throttle that has no `max_transit` of its own.
    pub(crate) transit: Nanos,
    /// It will not leave at once, so its charge stays open until it does.
    pub(crate) is_unsent: bool,
}

impl Wish {
    #[inline]
    pub(crate) fn new(cost: u64) -> Self {
        Self {
            cost: Cost::new(cost),
            priority: Priority::Normal,
            seniority: None,
            transit: 0,
            is_unsent: false,
        }
    }

    /// For how long, at most, its charge stays open.
    #[inline]
    pub(crate) fn transit_under(&self, policy: &Policy) -> Nanos {
        if self.is_unsent { NEVER } else { policy.max_transit.unwrap_or(self.transit) }
    }
}

/// What a permit remembers of its charge at one throttle.
///
/// It is two whole words. A flag beside them would be copied in odd pieces, which stalls the fast path.
#[derive(Clone, Copy, Default)]
pub(crate) struct Charge {
    at: Nanos,
    /// `serial << 1 | is_open`.
    serial_and_openness: u64,
}

impl Charge {
    #[inline]
    pub(super) fn new(receipt: Receipt, is_open: bool) -> Self {
        Self { at: receipt.at, serial_and_openness: receipt.serial << 1 | u64::from(is_open) }
    }

    #[inline]
    pub(super) fn receipt(self) -> Receipt {
        Receipt { at: self.at, serial: self.serial_and_openness >> 1 }
    }

    /// It may since have been dated by running out of transit time.
    #[inline]
    pub(crate) fn is_open(self) -> bool {
        self.serial_and_openness & 1 != 0
    }
}

pub(crate) struct Admission {
    pub(super) ledger: Ledger,
    /// Made when someone first waits.
    pub(super) queue: Option<Box<Queue>>,
    pub(super) next_seniority: u64,
    booked_releases: usize,
    /// What everyone is told, once it is closed.
    pub(super) closed: Option<ThrottleError>,
    /// Those who wait for it to be idle wait for this to close.
    pub(super) idle: Option<Arc<Semaphore>>,
    pub(super) policy: Policy,
    pub(crate) deadlines: Deadlines,
    pub(super) tally: Tally,
    /// Of a key: its front waiter, while that waits for the shared throttle.
    pub(super) candidate: Option<TicketId>,
    /// Of a key: its place among the shared throttle's `followers`.
    pub(super) following: Option<usize>,
    /// Of a shared throttle: the keys that have waiters.
    pub(super) followers: Option<Box<Slab<Weak<Gate>>>>,
}

impl Admission {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self::with_meters(settings, Meters::new(&settings.rates))
    }

    pub(super) fn with_meters(settings: &Settings, meters: Meters) -> Self {
        Self {
            ledger: Ledger::new(settings, meters),
            queue: None,
            next_seniority: 0,
            booked_releases: 0,
            closed: None,
            idle: None,
            policy: settings.policy,
            deadlines: Deadlines::NONE,
            tally: Tally::default(),
            candidate: None,
            following: None,
            followers: None,
        }
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.ledger.now()
    }

    #[inline]
    pub(crate) fn advance(&mut self, now: Nanos) {
        self.ledger.advance(now);
    }

    #[inline]
    pub(crate) fn queued(&self) -> usize {
        self.queue.as_ref().map_or(0, |queue| queue.len())
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closed.is_some()
    }

    #[cfg(feature = "tower")]
    pub(crate) fn is_paused(&self, now: Nanos) -> bool {
        self.ledger.paused_until > now.max(self.now())
    }

    pub(crate) fn recovered_at(&self) -> Nanos {
        self.ledger.recovered_at()
    }

    pub(crate) fn rates(&self) -> impl Iterator<Item = (Limit, Rate)> {
        self.ledger.meters.rates()
    }

    /// Whether a request's charge must be dated, so that the clock must be read for it.
    #[inline]
    pub(super) fn needs_the_time(&self, wish: &Wish) -> bool {
        self.ledger.minds_the_time() || wish.transit_under(&self.policy) > 0
    }

    /// Whether a request can go with no more ado: nobody is queued, and it fits. `now` may be left
    /// out, which does for a throttle that has only slots.
    #[inline]
    pub(crate) fn is_clear_for(&mut self, wish: &Wish, now: Option<Nanos>) -> bool {
        match now {
            Some(now) => self.advance(now),
            None if self.needs_the_time(wish) => return false,
            None => {}
        }
        self.queued() == 0 && self.closed.is_none() && self.ledger.obstacle(&wish.cost).is_none()
    }

    #[inline]
    pub(crate) fn charge(&mut self, wish: &Wish) -> Charge {
        self.ledger.charge(&wish.cost, wish.transit_under(&self.policy))
    }

    #[inline]
    pub(crate) fn seniority_for(&mut self, wish: &Wish) -> u64 {
        self.next_seniority += 1;
        wish.seniority.unwrap_or(self.next_seniority - 1)
    }

    /// Whether anyone must hear of a release. If not, it may be [booked](Self::book_releases) later.
    #[inline]
    pub(crate) fn is_watched(&self) -> bool {
        self.queued() > 0 || self.idle.is_some() || self.ledger.adaptive.is_some()
    }

    /// Frees the slots that have come back unseen, given the count of all that ever have. The count wraps.
    #[inline]
    pub(crate) fn book_releases(&mut self, unseen: usize) {
        let booked = std::mem::replace(&mut self.booked_releases, unseen);
        self.ledger.in_flight -= unseen.wrapping_sub(booked) & (usize::MAX >> 1);
    }

    /// Why waiting would not help, if it would not.
    #[inline]
    pub(super) fn refusal(&self, cost: &Cost) -> Option<ThrottleError> {
        self.closed.or((!self.ledger.meters.can_ever_fit(cost)).then_some(ThrottleError::TooLarge))
    }

    /// What a newcomer must wait for, if anything.
    #[inline]
    pub(super) fn obstacle(&self, cost: &Cost, priority: Priority) -> Option<Obstacle> {
        match self.front() {
            Some((queue, front)) if queue[front].rank.priority() >= priority => {
                Some(Obstacle { limit: self.holding_up(&queue[front].cost), until: NEVER })
            }
            _ => self.ledger.obstacle(cost),
        }
    }

    /// How long the rates and the pause would hold a newcomer behind the queue, and behind `more`.
    pub(super) fn wait_for_rates(
        &self,
        cost: &Cost,
        priority: Priority,
        more: impl Fn(Limit) -> u128,
    ) -> Nanos {
        let ahead = |limit| self.demand(priority, limit) + more(limit);
        match self.ledger.passed_by(|limit| ahead(limit) + u128::from(cost.against(limit))) {
            NEVER => NEVER,
            moment => moment - self.now(),
        }
    }

    pub(super) fn demand(&self, priority: Priority, limit: Limit) -> u128 {
        self.queue.as_ref().map_or(0, |queue| queue.demand(priority, limit))
    }

    #[inline]
    fn front(&self) -> Option<(&Queue, TicketId)> {
        let queue = self.queue.as_deref()?;
        Some((queue, queue.front()?))
    }

    /// Why the front waiter, whose cost this is, waits.
    #[inline]
    fn holding_up(&self, cost: &Cost) -> Limit {
        self.ledger.obstacle(cost).map_or(Limit::Shared, |obstacle| obstacle.limit)
    }

    #[inline]
    pub(super) fn queue(&mut self) -> &mut Queue {
        self.queue.get_or_insert_with(Queue::boxed)
    }

    /// Changes how a ticket stands, and sets its share aside or puts it back to match.
    #[inline]
    pub(super) fn stand(&mut self, id: TicketId, standing: Standing) {
        let queue = self.queue.get_or_insert_with(Queue::boxed);
        if let Standing::Invited { .. } = queue[id].standing() {
            self.ledger.put_back(&queue[id].cost);
        }
        if let Standing::Invited { .. } = standing {
            self.ledger.set_aside(&queue[id].cost);
        }
        queue.refile(id, standing);
    }

    /// Takes a ticket out, puts back its share if it has one, and returns its bell.
    #[inline]
    pub(super) fn remove(&mut self, id: TicketId) -> Option<Bell> {
        let queue = self.queue.as_deref_mut()?;
        if let Standing::Invited { .. } = queue[id].standing() {
            self.ledger.put_back(&queue[id].cost);
        }
        queue.remove(id).bell
    }

    /// Wakes every task that waits here, or at a key under this throttle, so that one of them polls.
    pub(crate) fn rouse(&mut self, bells: &mut Bells) {
        let tickets = self.queue.iter_mut().flat_map(|queue| queue.all_mut());
        bells.extend(
            tickets.filter_map(|ticket| ticket.bell.take_if(|bell| matches!(bell, Bell::Task(_)))),
        );
        self.tell_followers(Errand::Rouse, bells);
    }

    pub(super) fn tell_followers(&self, errand: Errand, bells: &mut Bells) {
        let followers = self.followers.iter().flat_map(|followers| followers.iter());
        bells.extend(followers.map(|(_, key)| Bell::Gate(key.clone(), errand)));
    }

    pub(crate) fn stats(&self, now: Nanos) -> Stats {
        let (ledger, now) = (&self.ledger, now.max(self.now()));
        let first = |limit| self.rates().find(|rate| rate.0 == limit).map(|rate| rate.1);
        let oldest =
            self.queue.as_deref().and_then(|queue| queue.oldest().map(|id| queue[id].arrived));
        Stats {
            in_flight: ledger.in_flight,
            queued: self.queued(),
            admitted: ledger.admitted,
            longest_wait: Duration::from_nanos(oldest.map_or(0, |arrived| now - arrived)),
            held_up_by: self.front().map(|(queue, front)| self.holding_up(&queue[front].cost)),
            paused_for: wait_until(ledger.paused_until, now).unwrap_or(Duration::MAX),
            max_concurrent: Some(ledger.max_concurrent).filter(|&limit| limit != usize::MAX),
            rate: first(Limit::Rate(0)),
            budget: first(Limit::Budget(0)),
            learned_concurrency: ledger
                .adaptive
                .as_ref()
                .map(|adaptive| adaptive.slots().min(ledger.max_concurrent)),
            learned_rate: ledger
                .adaptive
                .as_ref()
                .and_then(|adaptive| Some(adaptive.pace()?.to_rate(true))),
            ..self.tally.stats()
        }
    }
}
