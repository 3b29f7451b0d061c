//! The tickets of the requests that wait, filed by how they stand.
//!
//! A ticket is kept here and not in its future, because the throttle must be able to invite it, take
//! that back, move it and refuse it whether or not the future is ever polled again.

use std::boxed::Box;
use std::collections::BTreeSet;
use std::num::{NonZeroU32, NonZeroU64};
use std::ops::{Index, IndexMut};

use slab::Slab;

use super::crowd::Seat;
use super::{Cost, Total};
use crate::throttle::gate::Bell;
use crate::throttle::nanos::Nanos;
use crate::throttle::{Limit, Priority, ThrottleError};

/// One more than the ticket's index, so that a link takes four bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TicketId(NonZeroU32);

impl TicketId {
    #[inline]
    fn at(index: usize) -> Self {
        let id = u32::try_from(index + 1).ok().and_then(NonZeroU32::new);
        Self(id.expect("a throttle cannot queue 2^32 requests"))
    }

    #[inline]
    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

/// The lesser goes first. The top two bits are 1 for the highest priority and 3 for the lowest, and the rest is the seniority.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(NonZeroU64);

impl Rank {
    const SENIORITY_BITS: u32 = 62;

    #[inline]
    pub(super) fn new(priority: Priority, seniority: u64) -> Self {
        let urgency = (Priority::LEVELS - priority as usize) as u64;
        let bits = urgency << Self::SENIORITY_BITS | seniority & ((1 << Self::SENIORITY_BITS) - 1);
        Self(NonZeroU64::new(bits).expect("the top bits are never both 0"))
    }

    #[inline]
    pub(super) fn priority(self) -> Priority {
        match self.0.get() >> Self::SENIORITY_BITS {
            1 => Priority::High,
            2 => Priority::Normal,
            _ => Priority::Low,
        }
    }

    #[inline]
    pub(super) fn seniority(self) -> u64 {
        self.0.get() & ((1 << Self::SENIORITY_BITS) - 1)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// Waiting, in the order of arrival.
    Fresh,
    /// Waiting at an older seniority: a retry, or one that was invited before.
    Returned,
    /// Woken, with its share set aside.
    Invited { until: Nanos },
    /// It did not take up its invitation in time. It holds up nobody until it is polled.
    Lapsed,
    /// Out of the queue, and kept only until its future hears why.
    Refused(ThrottleError),
}

impl Standing {
    pub(super) fn is_waiting(self) -> bool {
        matches!(self, Self::Fresh | Self::Returned)
    }
}

pub(super) struct Ticket {
    pub(super) cost: Cost,
    pub(super) rank: Rank,
    pub(super) arrived: Nanos,
    /// `None` from when it is rung until the next poll.
    pub(super) bell: Option<Bell>,
    /// The ticket that stands for this one at the shared throttle.
    pub(super) proxy: Option<TicketId>,
    /// The rank of its last proxy, if that was withdrawn after an invitation.
    pub(super) proxy_rank: Option<Rank>,
    pub(super) seat: Option<Seat>,
    standing: Standing,
    prev: Option<TicketId>,
    next: Option<TicketId>,
}

impl Ticket {
    pub(super) fn standing(&self) -> Standing {
        self.standing
    }

    /// Has its invitation, if it has one, lapse no later than `moment`.
    pub(super) fn lapse_by(&mut self, moment: Nanos) {
        if let Standing::Invited { until } = &mut self.standing {
            *until = moment.min(*until);
        }
    }
}

/// Tickets linked in the order in which they were added.
#[derive(Clone, Copy, Default)]
struct Chain {
    front: Option<TicketId>,
    back: Option<TicketId>,
}

/// The usual standings, fresh and invited, cost O(1) to enter and leave. The others cost O(log n).
#[derive(Default)]
pub(super) struct Queue {
    tickets: Slab<Ticket>,
    /// How many are not refused.
    len: usize,
    /// For each priority, lowest first.
    fresh: [Chain; Priority::LEVELS],
    invited: Chain,
    returned: BTreeSet<(Rank, TicketId)>,
    lapsed: BTreeSet<(Rank, TicketId)>,
    /// The returned and the lapsed again, by arrival.
    stragglers: BTreeSet<(Nanos, TicketId)>,
    /// What the fresh and the returned of each priority ask for.
    demand: [Total; Priority::LEVELS],
}

impl Queue {
    #[cold]
    pub(super) fn boxed() -> Box<Self> {
        Box::default()
    }

    /// The tickets that are waiting, invited or lapsed.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Whether no future holds a ticket, not even a refused one.
    pub(super) fn is_vacant(&self) -> bool {
        self.tickets.is_empty()
    }

    pub(super) fn capacity(&self) -> usize {
        self.tickets.capacity()
    }

    pub(super) fn get(&self, id: TicketId) -> Option<&Ticket> {
        self.tickets.get(id.index())
    }

    /// The tickets that are not refused, in no order.
    pub(super) fn live(&self) -> impl Iterator<Item = (TicketId, &Ticket)> {
        let all = self.tickets.iter().map(|(index, ticket)| (TicketId::at(index), ticket));
        all.filter(|(_, ticket)| !matches!(ticket.standing, Standing::Refused(_)))
    }

    pub(super) fn all_mut(&mut self) -> impl Iterator<Item = &mut Ticket> {
        self.tickets.iter_mut().map(|(_, ticket)| ticket)
    }

    /// The waiter whose turn is next.
    #[inline]
    pub(super) fn front(&self) -> Option<TicketId> {
        let fresh = self.fresh.iter().rev().find_map(|chain| chain.front);
        match self.returned.first() {
            Some(&(rank, id)) if fresh.is_none_or(|fresh| rank < self[fresh].rank) => Some(id),
            _ => fresh,
        }
    }

    /// The ticket, not invited, whose turn is last.
    pub(super) fn back(&self) -> Option<TicketId> {
        let fresh = self.fresh.iter().find_map(|chain| chain.back).map(|id| (self[id].rank, id));
        let last = [fresh, self.returned.last().copied(), self.lapsed.last().copied()];
        last.into_iter().flatten().max().map(|(_, id)| id)
    }

    /// The ticket, not invited, that came first.
    #[inline]
    pub(super) fn oldest(&self) -> Option<TicketId> {
        let fresh =
            self.fresh.iter().filter_map(|chain| chain.front).map(|id| (self[id].arrived, id));
        fresh.chain(self.stragglers.first().copied()).min().map(|(_, id)| id)
    }

    #[inline]
    pub(super) fn oldest_invited(&self) -> Option<TicketId> {
        self.invited.front
    }

    /// The invited, from the latest invitation back.
    pub(super) fn invited_newest_first(&self) -> impl Iterator<Item = TicketId> {
        std::iter::successors(self.invited.back, |&id| self[id].prev)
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
        standing: Standing,
    ) -> TicketId {
        let (bell, proxy, proxy_rank, seat, prev, next) = Default::default();
        let ticket =
            Ticket { cost, rank, arrived, bell, proxy, proxy_rank, seat, standing, prev, next };
        let id = TicketId::at(self.tickets.vacant_key());
        self.tickets.insert(ticket);
        self.file(id);
        id
    }

    #[inline]
    pub(super) fn remove(&mut self, id: TicketId) -> Ticket {
        self.unfile(id);
        self.tickets.remove(id.index())
    }

    #[inline]
    pub(super) fn refile(&mut self, id: TicketId, standing: Standing) {
        self.unfile(id);
        self[id].standing = standing;
        self.file(id);
    }

    #[inline]
    fn file(&mut self, id: TicketId) {
        let Ticket { ref cost, rank, arrived, standing, .. } = self.tickets[id.index()];
        let level = rank.priority() as usize;
        if standing.is_waiting() {
            self.demand[level].add(cost);
        }
        match standing {
            Standing::Fresh => self.fresh[level].push_back(&mut self.tickets, id),
            Standing::Invited { .. } => self.invited.push_back(&mut self.tickets, id),
            Standing::Returned | Standing::Lapsed => {
                self.ranked(standing).insert((rank, id));
                self.stragglers.insert((arrived, id));
            }
            Standing::Refused(_) => return,
        }
        self.len += 1;
    }

    #[inline]
    fn unfile(&mut self, id: TicketId) {
        let Ticket { ref cost, rank, arrived, standing, .. } = self.tickets[id.index()];
        let level = rank.priority() as usize;
        if standing.is_waiting() {
            self.demand[level].remove(cost);
        }
        match standing {
            Standing::Fresh => self.fresh[level].remove(&mut self.tickets, id),
            Standing::Invited { .. } => self.invited.remove(&mut self.tickets, id),
            Standing::Returned | Standing::Lapsed => {
                self.ranked(standing).remove(&(rank, id));
                self.stragglers.remove(&(arrived, id));
            }
            Standing::Refused(_) => return,
        }
        self.len -= 1;
    }

    fn ranked(&mut self, standing: Standing) -> &mut BTreeSet<(Rank, TicketId)> {
        if standing == Standing::Lapsed { &mut self.lapsed } else { &mut self.returned }
    }
}

impl Chain {
    #[inline]
    fn push_back(&mut self, tickets: &mut Slab<Ticket>, id: TicketId) {
        let prev = self.back.replace(id);
        let ticket = &mut tickets[id.index()];
        (ticket.prev, ticket.next) = (prev, None);
        *prev.map_or(&mut self.front, |prev| &mut tickets[prev.index()].next) = Some(id);
    }

    #[inline]
    fn remove(&mut self, tickets: &mut Slab<Ticket>, id: TicketId) {
        let Ticket { prev, next, .. } = tickets[id.index()];
        *prev.map_or(&mut self.front, |prev| &mut tickets[prev.index()].next) = next;
        *next.map_or(&mut self.back, |next| &mut tickets[next.index()].prev) = prev;
    }
}

impl Index<TicketId> for Queue {
    type Output = Ticket;

    #[inline]
    fn index(&self, id: TicketId) -> &Ticket {
        &self.tickets[id.index()]
    }
}

impl IndexMut<TicketId> for Queue {
    #[inline]
    fn index_mut(&mut self, id: TicketId) -> &mut Ticket {
        &mut self.tickets[id.index()]
    }
}
