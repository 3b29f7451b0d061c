//! How a key's waiters stand in line at a shared throttle.
//!
//! When a key's front waiter fits the key's limits, it becomes the key's *candidate*, and a *proxy* joins
//! the shared queue for it. The proxy is a ticket like any other, but its bell calls for another look at
//! the key. Once the proxy is invited so is the candidate, and the key's next waiter sends a proxy to the back
//! of the shared queue. So a saturated key holds up no other, busy keys take turns, and no step needs a poll.

use super::queue::{Rank, Standing, TicketId};
use super::{Cost, Desk, Wish};
use crate::throttle::gate::{Bell, Errand};
use crate::throttle::nanos::Nanos;
use crate::throttle::{Priority, ThrottleError};

impl Desk<'_> {
    #[inline]
    pub(super) fn shared_desk(&mut self) -> Option<Desk<'_>> {
        let (own, gate) = self.shared.as_mut()?;
        Some(Desk { own, gate, is_key: false, shared: None, crowd: None, bells: self.bells })
    }

    /// Whether the shared throttle, if there is one, has set a share aside for the front waiter `id`.
    ///
    /// A key gets one turn at each look, so that it cannot take all the room before the others have looked.
    #[inline]
    pub(super) fn ask_shared(
        &mut self,
        id: TicketId,
        is_back_from_lapse: bool,
        has_had_a_turn: &mut bool,
    ) -> Result<bool, ThrottleError> {
        if self.shared.is_none() {
            Ok(true)
        } else {
            self.stand_in_line(id, is_back_from_lapse, has_had_a_turn)
        }
    }

    fn stand_in_line(
        &mut self,
        id: TicketId,
        is_back_from_lapse: bool,
        has_had_a_turn: &mut bool,
    ) -> Result<bool, ThrottleError> {
        self.keep_only_candidate(Some(id));
        let look = Bell::errand(self.gate, Errand::Look);
        let ticket = &self.own.queue()[id];
        let (proxy, cost, priority) = (ticket.proxy, ticket.cost.clone(), ticket.rank.priority());
        let seniority = ticket.proxy_rank.map(Rank::seniority);
        let Some(mut shared) = self.shared_desk() else { return Ok(true) };

        let proxy = proxy.map_or_else(
            || shared.admit_proxy(Wish { cost, priority, seniority, ..Wish::new(0) }),
            Ok,
        )?;
        shared.own.queue()[proxy].bell = None;
        if shared.own.queue()[proxy].standing() == Standing::Lapsed {
            shared.own.stand(proxy, Standing::Returned);
        }
        shared.make_moves(is_back_from_lapse.then_some(proxy));
        let answer = match shared.own.queue()[proxy].standing() {
            Standing::Refused(error) => Err(error),
            Standing::Invited { .. } if !std::mem::replace(has_had_a_turn, true) => Ok(true),
            Standing::Invited { .. } => {
                shared.bells.push(look);
                Ok(false)
            }
            _ => {
                shared.own.queue()[proxy].bell = Some(look);
                Ok(false)
            }
        };
        self.own.queue()[id].proxy = Some(proxy);
        self.own.candidate = Some(id).filter(|_| answer == Ok(false));
        answer
    }

    /// At the shared throttle. Its `max_queue` counts the keys that wait, and not one that has had its place before.
    fn admit_proxy(&mut self, wish: Wish) -> Result<TicketId, ThrottleError> {
        self.pass_the_baton();
        let mut verdict = self.own.refusal(&wish.cost).map_or(Ok(()), Err);
        if verdict.is_ok()
            && wish.seniority.is_none()
            && self.own.obstacle(&wish.cost, wish.priority).is_some()
        {
            let waiting = self.own.queue.as_ref().map_or(0, |queue| queue.waiting());
            verdict = self.make_room(&wish.cost, wish.priority, waiting);
        }
        verdict.inspect_err(|&error| self.own.tally.refusals.count(error))?;
        Ok(self.enqueue(&wish))
    }

    #[inline]
    pub(super) fn is_invited_at_shared(&mut self, id: TicketId) -> bool {
        let Some((shared, _)) = &mut self.shared else { return true };
        let proxy = self.own.queue()[id].proxy;
        proxy.is_some_and(|proxy| {
            matches!(shared.queue()[proxy].standing(), Standing::Invited { .. })
        })
    }

    pub(super) fn withdraw_proxy(&mut self, id: TicketId) {
        self.own.candidate.take_if(|candidate| *candidate == id);
        if let Some((proxy, mut shared)) = self.own.queue()[id].proxy.take().zip(self.shared_desk())
        {
            shared.remove(proxy);
        }
    }

    /// Withdraws the proxy of a waiter that was invited but is not to go yet. Its next keeps the seniority.
    pub(super) fn bench_proxy(&mut self, id: TicketId) {
        if let Some((shared, _)) = &mut self.shared {
            let ticket = &mut self.own.queue()[id];
            ticket.proxy_rank =
                ticket.proxy.map(|proxy| shared.queue()[proxy].rank).or(ticket.proxy_rank);
            self.withdraw_proxy(id);
        }
    }

    pub(super) fn bench_proxy_unless_needed(&mut self, id: TicketId) {
        let is_waiting = self.own.queue()[id].standing().is_waiting();
        if self.shared.is_some() && is_waiting && self.own.candidate != Some(id) {
            self.bench_proxy(id);
            self.square_with_shared(self.own.candidate);
        }
    }

    /// A candidate that is no longer the front, or no longer fits, gives up the key's place, and is told.
    fn keep_only_candidate(&mut self, keep: Option<TicketId>) {
        if let Some(former) = self.own.candidate.filter(|&candidate| Some(candidate) != keep) {
            self.withdraw_proxy(former);
            self.ring(former);
        }
    }

    /// Ends a look at a key: passes on whatever it gave back to the shared throttle, and has it hear of a
    /// close or a smaller budget there for as long as it has waiters.
    pub(super) fn square_with_shared(&mut self, candidate: Option<TicketId>) {
        self.keep_only_candidate(candidate);
        if let Some((shared, _)) = &mut self.shared {
            let followers = shared.followers.get_or_insert_default();
            if self.own.queued() > 0 {
                let key = self.gate;
                self.own
                    .following
                    .get_or_insert_with(|| followers.insert(std::sync::Arc::downgrade(key)));
            } else if let Some(place) = self.own.following.take() {
                followers.remove(place);
            }
        }
        if let Some(mut shared) = self.shared_desk() {
            shared.pass_the_baton();
        }
    }

    pub(super) fn count_refusal_at_shared(&mut self, error: ThrottleError) {
        if let Some((shared, _)) = &mut self.shared {
            shared.tally.refusals.count(error);
        }
    }

    /// How long the rates and pauses of both throttles would hold a newcomer.
    pub(super) fn wait_for_rates(&self, cost: &Cost, priority: Priority) -> Nanos {
        let own = self.own.wait_for_rates(cost, priority, |_| 0);
        let Some((shared, _)) = &self.shared else { return own };
        // The key's waiters must pass the shared throttle too, which knows only of the candidate.
        let candidate =
            self.own.queue.as_deref().zip(self.own.candidate).map(|(queue, id)| &queue[id]);
        let known = candidate.filter(|ticket| ticket.rank.priority() >= priority);
        own.max(shared.wait_for_rates(cost, priority, |limit| {
            self.own.demand(priority, limit)
                - known.map_or(0, |ticket| ticket.cost.against(limit).into())
        }))
    }
}
