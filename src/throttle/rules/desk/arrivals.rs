//! A request's way from its first poll to its permit.

use std::task::Waker;

use super::Desk;
use crate::throttle::gate::{Bell, Errand};
use crate::throttle::nanos::{NEVER, Nanos, wait_until};
use crate::throttle::rules::next::GRACE;
use crate::throttle::rules::queue::{Rank, Standing, TicketId};
use crate::throttle::rules::{Admission, Charge, Cost, Obstacle, Wish};
use crate::throttle::{Limit, Priority, ThrottleError};

/// What a request wants of one poll.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    /// To go if it can, and otherwise to wait.
    Go,
    /// To go if it can, and otherwise to be refused.
    Try,
    /// To hear when it could go, and to be charged nothing yet.
    Ask,
    /// To wait for something else, as one of the queue and within its bounds.
    StandBy,
}

pub(crate) enum Progress {
    Admitted(Pass),
    Refused(ThrottleError),
    /// The answer to [`Intent::Ask`].
    CouldGo,
    /// It has just joined the queue, for this reason.
    Joined(Limit),
    Waiting,
}

/// What a request that is let through takes with it.
#[derive(Clone, Copy)]
pub(crate) struct Pass {
    pub(crate) own: Charge,
    pub(crate) shared: Charge,
    pub(crate) seniority: u64,
    pub(crate) waited: Nanos,
}

impl Desk<'_> {
    /// One poll of a request, which holds `ticket` while it is in the queue.
    ///
    /// If it is to wait, its waker is exchanged for `waker`. What is left there is dropped outside the lock.
    #[inline]
    pub(crate) fn poll(
        &mut self,
        wish: &Wish,
        intent: Intent,
        ticket: &mut Option<TicketId>,
        waker: &mut Option<Waker>,
    ) -> Progress {
        let (id, waiting) = match *ticket {
            Some(id) => {
                self.revisit(id, intent);
                (id, Progress::Waiting)
            }
            None => match self.arrive(wish, intent) {
                Ok((id, limit)) => (*ticket.insert(id), Progress::Joined(limit)),
                Err(decided) => return decided,
            },
        };
        if intent == Intent::StandBy {
            self.cut_invitation_short(id);
        }
        let (progress, is_over) = match (self.own.queue()[id].standing(), intent) {
            (Standing::Refused(error), _) => (Progress::Refused(error), true),
            (Standing::Invited { .. }, Intent::Go) => {
                (Progress::Admitted(self.take_up(id, wish)), true)
            }
            (Standing::Invited { .. } | Standing::Lapsed, Intent::Ask) => {
                (Progress::CouldGo, false)
            }
            _ => (waiting, false),
        };
        let bell = if is_over {
            *ticket = None;
            self.leave(id)
        } else {
            std::mem::replace(&mut self.own.queue()[id].bell, waker.take().map(Bell::Task))
        };
        self.bells.discard(bell);
        progress
    }

    /// Takes a ticket out, and returns its bell.
    #[inline]
    pub(crate) fn leave(&mut self, id: TicketId) -> Option<Bell> {
        let bell = self.remove(id);
        self.pass_the_baton();
        bell
    }

    /// Takes up an invitation without a look at the clock, if there is no rate and the queue goes on.
    #[inline]
    pub(crate) fn take_up_quietly(&mut self, id: TicketId, wish: &Wish) -> Option<Pass> {
        let is_quiet = !self.own.needs_the_time(wish) && self.own.queued() > 1;
        let ticket = &self.own.queue()[id];
        (is_quiet && matches!(ticket.standing(), Standing::Invited { .. }) && ticket.bell.is_none())
            .then(|| {
                let pass = self.take_up(id, wish);
                self.remove(id);
                pass
            })
    }

    /// How long the rates and the pause would hold a newcomer, or `None` if it would never be let through.
    pub(crate) fn estimate(&mut self, wish: &Wish) -> Option<Nanos> {
        self.catch_up();
        self.refusal(&wish.cost).is_none().then(|| self.wait_for_rates(&wish.cost, wish.priority))
    }

    /// Decides on a newcomer, or puts it in the queue and says what for.
    #[inline]
    fn arrive(&mut self, wish: &Wish, intent: Intent) -> Result<(TicketId, Limit), Progress> {
        self.catch_up();
        if let Some((error, by_shared)) = self.refusal(&wish.cost) {
            return Err(self.turn_away(error, by_shared));
        }
        let obstacle = self.obstacle(wish);
        match (obstacle, intent) {
            (None, Intent::Go | Intent::Try) => {
                let seniority = self.own.seniority_for(wish);
                let pass = self.charge(wish, seniority, 0);
                self.pass_the_baton();
                return Err(Progress::Admitted(pass));
            }
            (None, Intent::Ask) => return Err(Progress::CouldGo),
            (Some(Obstacle { limit, until }), Intent::Try) => {
                let error = ThrottleError::NotReady { retry_after: wait_until(until, 0) };
                return Err(self.turn_away(error, limit == Limit::Shared));
            }
            _ => {}
        }
        let queued = self.own.queued();
        if let Err(error) = self.make_room(&wish.cost, wish.priority, queued) {
            return Err(self.turn_away(error, false));
        }
        let id = self.enqueue(wish);
        // Behind another, it changes neither who goes next nor when.
        if self.own.queue().front() == Some(id) {
            self.pass_the_baton();
        }
        Ok((id, obstacle.map_or(Limit::Service, |obstacle| obstacle.limit)))
    }

    /// Why waiting would not help, and whether it is the shared throttle that says so.
    #[inline]
    pub(super) fn refusal(&self, cost: &Cost) -> Option<(ThrottleError, bool)> {
        let shared = self.shared.as_ref().map(|shared| &*shared.0);
        let knows =
            |admission: &Admission, name| admission.ledger.meters.has(Limit::NamedBudget(name));
        let unknown = cost.named().iter().map(|named| named.0).find(|&name| {
            !knows(self.own, name) && !shared.is_some_and(|shared| knows(shared, name))
        });
        let own =
            self.own.refusal(cost).or(unknown.map(|name| ThrottleError::UnknownBudget { name }));
        own.map(|error| (error, false)).or_else(|| Some((shared?.refusal(cost)?, true)))
    }

    /// What a newcomer must wait for at either throttle. Its `until` counts from now.
    #[inline]
    fn obstacle(&self, wish: &Wish) -> Option<Obstacle> {
        let at = |admission: &Admission| {
            let Obstacle { limit, until } = admission.obstacle(&wish.cost, wish.priority)?;
            Some(Obstacle {
                limit,
                until: if until == NEVER { NEVER } else { until - admission.now() },
            })
        };
        match (at(self.own), self.shared.as_ref().and_then(|shared| at(shared.0))) {
            (own, None) => own,
            (None, Some(shared)) => Some(Obstacle { limit: Limit::Shared, ..shared }),
            (Some(own), Some(shared)) => {
                Some(Obstacle { until: own.until.max(shared.until), ..own })
            }
        }
    }

    fn turn_away(&mut self, error: ThrottleError, by_shared: bool) -> Progress {
        self.own.tally.refusals.count(error);
        if by_shared {
            self.count_refusal_at_shared(error);
        }
        Progress::Refused(error)
    }

    /// Holds one that must wait behind `queued` others to the queue's bounds. At a full queue it takes the
    /// place of the newest waiter of a lower priority.
    #[inline]
    pub(in crate::throttle::rules) fn make_room(
        &mut self,
        cost: &Cost,
        priority: Priority,
        queued: usize,
    ) -> Result<(), ThrottleError> {
        let policy = self.own.policy;
        if policy.fail_fast && self.wait_for_rates(cost, priority) > policy.max_wait {
            return Err(ThrottleError::TimedOut);
        }
        if queued >= policy.max_queue {
            let queue = self.own.queue.as_deref();
            let lower = queue
                .and_then(|queue| queue.back().filter(|&id| queue[id].rank.priority() < priority));
            self.refuse(lower.ok_or(ThrottleError::QueueFull)?, ThrottleError::QueueFull);
        }
        if let Some(crowd) = &mut self.crowd {
            self.bells.extend(crowd.make_room(priority)?);
        }
        Ok(())
    }

    #[inline]
    pub(in crate::throttle::rules) fn enqueue(&mut self, wish: &Wish) -> TicketId {
        let rank = Rank::new(wish.priority, self.own.seniority_for(wish));
        let standing = if wish.seniority.is_some() { Standing::Returned } else { Standing::Fresh };
        let now = self.own.now();
        let id = self.own.queue().insert(wish.cost.clone(), rank, now, standing);
        if let Some(crowd) = &mut self.crowd {
            let evict = |seat| Bell::errand(self.gate, Errand::Evict(id, seat));
            self.own.queue()[id].seat = Some(crowd.seat(wish.priority, evict));
        }
        id
    }

    /// Brings a ticket up to date for a poll. One that has lapsed and now wants to go returns to its place.
    #[inline]
    fn revisit(&mut self, id: TicketId, intent: Intent) {
        // It is being polled, so it needs no waking.
        self.bells.discard(self.own.queue()[id].bell.take());
        match (self.own.queue()[id].standing(), intent) {
            (Standing::Invited { .. }, Intent::Go) if self.is_invited_at_shared(id) => {}
            (Standing::Invited { .. } | Standing::Lapsed, Intent::Go) => {
                self.own.stand(id, Standing::Returned);
                self.make_moves(Some(id));
                self.bench_proxy_unless_needed(id);
            }
            _ => self.catch_up(),
        }
    }

    /// One that knows of its invitation and still cannot go keeps it only for a moment, so that a stalled
    /// service does not hold up the others behind the same throttle.
    fn cut_invitation_short(&mut self, id: TicketId) {
        let moment = self.own.now().saturating_add(GRACE / 100);
        self.own.queue()[id].lapse_by(moment);
        self.pass_the_baton();
    }

    /// Charges an invited ticket. Its share stays set aside too, until the caller removes it.
    #[inline]
    fn take_up(&mut self, id: TicketId, wish: &Wish) -> Pass {
        let ticket = &self.own.queue()[id];
        let (seniority, arrived) = (ticket.rank.seniority(), ticket.arrived);
        self.charge(wish, seniority, self.own.now() - arrived)
    }

    #[inline]
    fn charge(&mut self, wish: &Wish, seniority: u64, waited: Nanos) -> Pass {
        let shared = self.shared.as_mut().map(|shared| shared.0.charge(wish)).unwrap_or_default();
        Pass { own: self.own.charge(wish), shared, seniority, waited }
    }
}
