//! The requests that wait, filed by their state.
//!
//! A waiter is kept here and not in its future, because the throttle must be able to invite it, take
//! that back, move it and refuse it whether or not the future is ever polled again.

use std::boxed::Box;
use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};
use std::vec::Vec;

use slab::Slab;

use super::cost::{Cost, Total};
use super::waiter::{Rank, WaiterId, WaiterState};
use crate::throttle::limit::Limit;
use crate::throttle::nanos::Nanos;
use crate::throttle::priority::Priority;

pub(crate) struct Waiter {
    pub(crate) cost: Cost,
    pub(crate) rank: Rank,
    pub(super) arrived: Nanos,
    state: WaiterState,
    prev: Option<WaiterId>,
    next: Option<WaiterId>,
}

impl Waiter {
    pub(crate) fn state(&self) -> WaiterState {
        self.state
    }

    /// Has its invitation, if it has one, lapse no later than `moment`.
    pub(super) fn lapse_by(&mut self, moment: Nanos) {
        if let WaiterState::Invited { until } = &mut self.state {
            *until = moment.min(*until);
        }
    }
}

/// Waiters linked in the order in which they were added.
#[derive(Clone, Copy, Default)]
struct List {
    front: Option<WaiterId>,
    back: Option<WaiterId>,
}

/// The usual states, fresh and invited, cost O(1) to enter and leave. The others cost O(log n).
#[derive(Default)]
pub(super) struct Queue {
    waiters: Slab<Waiter>,
    /// How many are not refused.
    len: usize,
    /// For each priority, lowest first.
    fresh: [List; Priority::LEVELS],
    invited: List,
    /// Those who were invited before a waiter last returned, by rank. Only such a one can be junior to it.
    invited_by_rank: BTreeSet<(Rank, WaiterId)>,
    returned: BTreeSet<(Rank, WaiterId)>,
    lapsed: BTreeSet<(Rank, WaiterId)>,
    /// The returned and the lapsed again, by arrival.
    by_arrival: BTreeSet<(Nanos, WaiterId)>,
    /// What the fresh and the returned of each priority ask for.
    demand: [Total; Priority::LEVELS],
    /// Those that the driver has yet to wake, in order.
    pub(super) to_wake: Vec<WaiterId>,
}

impl Queue {
    #[cold]
    pub(super) fn boxed() -> Box<Self> {
        Box::default()
    }

    /// The waiters that are waiting, invited or lapsed.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Whether no future holds a waiter, not even a refused one.
    pub(super) fn is_vacant(&self) -> bool {
        self.waiters.is_empty()
    }

    pub(super) fn capacity(&self) -> usize {
        self.waiters.capacity()
    }

    pub(super) fn get(&self, id: WaiterId) -> Option<&Waiter> {
        self.waiters.get(id.index())
    }

    /// The waiters that are not refused, in no order.
    pub(super) fn live(&self) -> impl Iterator<Item = (WaiterId, &Waiter)> {
        let all = self.waiters.iter().map(|(index, waiter)| (WaiterId::at(index), waiter));
        all.filter(|(_, waiter)| !matches!(waiter.state, WaiterState::Refused(_)))
    }

    /// The waiter whose turn is next.
    #[inline]
    pub(super) fn front(&self) -> Option<WaiterId> {
        let fresh = self.fresh.iter().rev().find_map(|list| list.front);
        match self.returned.first() {
            Some(&(rank, id)) if fresh.is_none_or(|fresh| rank < self[fresh].rank) => Some(id),
            _ => fresh,
        }
    }

    /// The waiter, not invited, whose turn is last.
    pub(super) fn back(&self) -> Option<WaiterId> {
        let fresh = self.fresh.iter().find_map(|list| list.back).map(|id| (self[id].rank, id));
        let last = [fresh, self.returned.last().copied(), self.lapsed.last().copied()];
        last.into_iter().flatten().max().map(|(_, id)| id)
    }

    /// The waiter, not invited, that came first.
    #[inline]
    pub(super) fn oldest(&self) -> Option<WaiterId> {
        let fresh =
            self.fresh.iter().filter_map(|list| list.front).map(|id| (self[id].arrived, id));
        fresh.chain(self.by_arrival.first().copied()).min().map(|(_, id)| id)
    }

    #[inline]
    pub(super) fn oldest_invited(&self) -> Option<WaiterId> {
        self.invited.front
    }

    pub(super) fn newest_invited(&self) -> Option<WaiterId> {
        self.invited.back
    }

    /// The last in rank of the invited, if it comes after `returned`.
    pub(super) fn invited_junior_to(&self, returned: &Waiter) -> Option<WaiterId> {
        self.invited_by_rank.last().filter(|last| last.0 > returned.rank).map(|last| last.1)
    }

    pub(super) fn waiting(&self) -> usize {
        self.demand.iter().map(Total::requests).sum()
    }

    /// What the waiters that would go before a newcomer of `priority` count for against `limit`.
    pub(super) fn demand(&self, priority: Priority, limit: Limit) -> u128 {
        self.demand[priority as usize..].iter().map(|total| total.against(limit)).sum()
    }

    #[inline]
    pub(super) fn insert(
        &mut self,
        cost: Cost,
        rank: Rank,
        arrived: Nanos,
        state: WaiterState,
    ) -> WaiterId {
        let waiter = Waiter { cost, rank, arrived, state, prev: None, next: None };
        let id = WaiterId::at(self.waiters.vacant_key());
        self.waiters.insert(waiter);
        self.file(id);
        id
    }

    #[inline]
    pub(super) fn remove(&mut self, id: WaiterId) -> Waiter {
        self.unfile(id);
        self.waiters.remove(id.index())
    }

    #[inline]
    pub(super) fn refile(&mut self, id: WaiterId, state: WaiterState) {
        self.unfile(id);
        self[id].state = state;
        self.file(id);
    }

    #[inline]
    fn file(&mut self, id: WaiterId) {
        let Waiter { ref cost, rank, arrived, state, .. } = self.waiters[id.index()];
        let level = rank.priority() as usize;
        if state.is_waiting() {
            self.demand[level].add(cost);
        }
        match state {
            WaiterState::Fresh => self.fresh[level].push_back(&mut self.waiters, id),
            WaiterState::Invited { .. } => self.invited.push_back(&mut self.waiters, id),
            WaiterState::Returned | WaiterState::Lapsed => {
                self.ranked(state).insert((rank, id));
                self.by_arrival.insert((arrived, id));
                // Each invitation is ranked once, and those that are not yet ranked are the newest.
                let mut next = self.invited.back.filter(|_| state == WaiterState::Returned);
                while let Some(id) = next
                    .filter(|&id| self.invited_by_rank.insert((self.waiters[id.index()].rank, id)))
                {
                    next = self[id].prev;
                }
            }
            WaiterState::Refused(_) => return,
        }
        self.len += 1;
    }

    #[inline]
    fn unfile(&mut self, id: WaiterId) {
        let Waiter { ref cost, rank, arrived, state, .. } = self.waiters[id.index()];
        let level = rank.priority() as usize;
        if state.is_waiting() {
            self.demand[level].remove(cost);
        }
        match state {
            WaiterState::Fresh => self.fresh[level].remove(&mut self.waiters, id),
            WaiterState::Invited { .. } => {
                self.invited.remove(&mut self.waiters, id);
                self.invited_by_rank.remove(&(rank, id));
            }
            WaiterState::Returned | WaiterState::Lapsed => {
                self.ranked(state).remove(&(rank, id));
                self.by_arrival.remove(&(arrived, id));
            }
            WaiterState::Refused(_) => return,
        }
        self.len -= 1;
    }

    fn ranked(&mut self, state: WaiterState) -> &mut BTreeSet<(Rank, WaiterId)> {
        if state == WaiterState::Lapsed { &mut self.lapsed } else { &mut self.returned }
    }
}

impl List {
    #[inline]
    fn push_back(&mut self, waiters: &mut Slab<Waiter>, id: WaiterId) {
        let prev = self.back.replace(id);
        let waiter = &mut waiters[id.index()];
        (waiter.prev, waiter.next) = (prev, None);
        *prev.map_or(&mut self.front, |prev| &mut waiters[prev.index()].next) = Some(id);
    }

    #[inline]
    fn remove(&mut self, waiters: &mut Slab<Waiter>, id: WaiterId) {
        let Waiter { prev, next, .. } = waiters[id.index()];
        *prev.map_or(&mut self.front, |prev| &mut waiters[prev.index()].next) = next;
        *next.map_or(&mut self.back, |next| &mut waiters[next.index()].prev) = prev;
    }
}

impl Index<WaiterId> for Queue {
    type Output = Waiter;

    #[inline]
    fn index(&self, id: WaiterId) -> &Waiter {
        &self.waiters[id.index()]
    }
}

impl IndexMut<WaiterId> for Queue {
    #[inline]
    fn index_mut(&mut self, id: WaiterId) -> &mut Waiter {
        &mut self.waiters[id.index()]
    }
}
