//! The engine's state, the questions that it answers, and the small changes that its events are made of.

use std::boxed::Box;
use std::time::Duration;
use std::vec::Vec;

use super::charge::Charge;
use super::cost::Cost;
use super::limits::Limits;
use super::meter::Meters;
use super::queue::{Queue, Waiter};
use super::request::{Fit, RequestSpec};
use super::settings::{Policy, Settings};
use super::waiter::{Rank, WaiterId, WaiterState};
use crate::throttle::balance::Balance;
use crate::throttle::error::ThrottleError;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{NEVER, Nanos, wait_until};
use crate::throttle::priority::Priority;
use crate::throttle::rate::Rate;
use crate::throttle::stats::{Counters, Stats};

/// One throttle's limits and queue.
pub(crate) struct Engine {
    pub(super) limits: Limits,
    /// Made when someone first waits.
    pub(super) queue: Option<Box<Queue>>,
    pub(super) next_seniority: u64,
    /// What everyone is told, once it is closed.
    pub(super) closed: Option<ThrottleError>,
    pub(super) policy: Policy,
    pub(super) deadlines: Deadlines,
    pub(super) counters: Counters,
    /// Whether a request that would not wait has been turned away since one last left.
    pub(super) has_turned_away: bool,
}

/// When time alone will next change who goes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Deadlines {
    /// For a rate, a pause or `max_wait`.
    pub(super) limits: Nanos,
    /// For an invitation that may not be taken up.
    pub(super) lapse: Nanos,
    /// If not, nobody gains by that lapse, and it can wait until someone comes.
    pub(super) lapse_matters: bool,
}

impl Deadlines {
    pub(super) const NONE: Self = Self { limits: NEVER, lapse: NEVER, lapse_matters: false };
}

/// The time, and the effects that the caller must carry out.
impl Engine {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self::with_meters(settings, Meters::new(&settings.rates))
    }

    pub(super) fn with_meters(settings: &Settings, meters: Meters) -> Self {
        Self {
            limits: Limits::new(settings, meters),
            queue: None,
            next_seniority: 0,
            closed: None,
            policy: settings.policy,
            deadlines: Deadlines::NONE,
            counters: Counters::default(),
            has_turned_away: false,
        }
    }

    /// Moves time forward to `now`, never back. Every event happens at the latest time given here.
    #[inline]
    pub(crate) fn advance(&mut self, now: Nanos) {
        self.limits.advance(now);
    }

    #[inline]
    pub(crate) fn now(&self) -> Nanos {
        self.limits.now()
    }

    /// When the caller must dispatch again, even if nothing else happens.
    #[inline]
    pub(crate) fn timer_deadline(&self) -> Nanos {
        let Deadlines { limits, lapse, lapse_matters } = self.deadlines;
        if lapse_matters { limits.min(lapse) } else { limits }
    }

    /// Whether that is for a limit, and not only for an invitation that may lapse.
    pub(crate) fn waits_for_time(&self) -> bool {
        self.deadlines.limits != NEVER
    }

    /// Whether time alone has made a dispatch due.
    #[inline]
    pub(crate) fn is_due(&self) -> bool {
        self.now() >= self.deadlines.limits.min(self.deadlines.lapse)
    }

    /// Hands over the waiters to wake, in order: those that have been invited or refused since the last call.
    #[inline]
    pub(crate) fn drain_wakes(&mut self, wake: impl FnMut(WaiterId)) {
        if let Some(queue) = self.queue.as_mut().filter(|queue| !queue.to_wake.is_empty()) {
            queue.to_wake.drain(..).for_each(wake);
        }
    }

    #[inline]
    pub(crate) fn wake(&mut self, id: WaiterId) {
        self.queue().to_wake.push(id);
    }

    /// Takes back the wake of a waiter that is being polled, and so needs none.
    #[inline]
    pub(crate) fn cancel_wake(&mut self, id: WaiterId) {
        if let Some(queue) = &mut self.queue {
            queue.to_wake.retain(|&other| other != id);
        }
    }

    /// Those of the waiters to wake that have been refused.
    pub(crate) fn newly_refused(&self) -> impl Iterator<Item = WaiterId> {
        self.queue.iter().flat_map(|queue| {
            let is_refused = |id: &WaiterId| queue.get(*id).is_some_and(|w| w.state().is_refused());
            queue.to_wake.iter().copied().filter(is_refused)
        })
    }

    /// Frees the queue's memory if no future has a waiter in it and it has room for more than `keep`.
    /// Returns whether it did.
    #[inline]
    pub(crate) fn free_queue(&mut self, keep: usize) -> bool {
        self.queue.take_if(|queue| queue.is_vacant() && queue.capacity() > keep).is_some()
    }
}

/// Questions.
impl Engine {
    /// How many waiters are waiting, invited or lapsed.
    #[inline]
    pub(crate) fn queued(&self) -> usize {
        self.queue.as_ref().map_or(0, |queue| queue.len())
    }

    /// How many of those wait for their turn: not the invited, and not the lapsed.
    pub(crate) fn waiting(&self) -> usize {
        self.queue.as_ref().map_or(0, |queue| queue.waiting())
    }

    #[inline]
    pub(crate) fn waiter(&self, id: WaiterId) -> &Waiter {
        &self.queue.as_deref().expect("a waiter has a queue")[id]
    }

    /// The waiter whose turn is next.
    #[inline]
    pub(crate) fn front(&self) -> Option<WaiterId> {
        self.queue.as_deref()?.front()
    }

    /// The waiter, not invited, that came first. It may have lapsed.
    pub(crate) fn oldest(&self) -> Option<WaiterId> {
        self.queue.as_deref()?.oldest()
    }

    /// What `pick` gives for the cost of each waiter that has not been refused, in the order of their turns.
    pub(crate) fn pick_waiters<T>(&self, pick: impl Fn(&Cost) -> Option<T>) -> Vec<(WaiterId, T)> {
        let live = self.queue.iter().flat_map(|queue| queue.live());
        let mut picked = Vec::from_iter(live.filter_map(|(id, w)| Some((id, pick(&w.cost)?))));
        picked.sort_unstable_by_key(|&(id, _)| self.waiter(id).rank);
        picked
    }

    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.queued() == 0 && self.limits.in_flight == 0
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.closed.is_some()
    }

    #[cfg(feature = "tower")]
    pub(crate) fn is_paused(&self, now: Nanos) -> bool {
        self.limits.paused_until > now.max(self.now())
    }

    /// When it will be as good as new, if nothing uses it.
    pub(crate) fn recovered_at(&self) -> Nanos {
        self.limits.recovered_at()
    }

    /// Until when it remembers that the server was serving lately.
    pub(crate) fn served_until(&self) -> Nanos {
        self.limits.feedback.as_ref().map_or(0, |feedback| feedback.backoff.served_until)
    }

    pub(crate) fn rates(&self) -> impl Iterator<Item = (Limit, Rate)> {
        self.limits.meters.rates()
    }

    pub(crate) fn has_budget(&self, name: &'static str) -> bool {
        self.limits.meters.has(Limit::NamedBudget(name))
    }

    /// Why waiting would not help a request of this cost, if the throttle is closed, has given up, or has too small a budget.
    #[inline]
    pub(crate) fn refusal(&self, cost: &Cost) -> Option<ThrottleError> {
        let too_large = (!self.limits.meters.can_ever_fit(cost)).then_some(ThrottleError::TooLarge);
        self.closed.or(too_large).or(self.has_given_up().then_some(ThrottleError::GaveUp))
    }

    #[inline]
    pub(crate) fn has_given_up(&self) -> bool {
        self.limits.feedback.as_ref().is_some_and(|it| it.backoff.turns_away(self.now()))
    }

    /// Whether a newcomer that has no [refusal](Self::refusal) can go. It never passes a waiter of its own priority.
    #[inline]
    pub(crate) fn fit(&self, request: &RequestSpec) -> Fit {
        let front = self.front().map(|id| self.waiter(id));
        if let Some(front) = front.filter(|front| front.rank.priority() >= request.priority) {
            return Fit::Later { limit: self.what_holds_up(front), wait: NEVER };
        }
        self.limits.obstacle(&request.cost).map_or(Fit::Now, |obstacle| Fit::Later {
            limit: obstacle.limit,
            wait: self.time_until(obstacle.until),
        })
    }

    /// How long the rates and the pause would hold a newcomer behind the queue, and behind `more`.
    pub(crate) fn wait_for_rates(
        &self,
        request: &RequestSpec,
        more: impl Fn(Limit) -> u128,
    ) -> Nanos {
        let ahead = |limit| self.demand(request.priority, limit) + more(limit);
        self.time_until(self.limits.passed_by(ahead, &request.cost))
    }

    /// Whether these limits have room for a newcomer, so that only a shared throttle or a service could hold it up.
    pub(crate) fn has_room(&self, request: &RequestSpec) -> bool {
        matches!(self.fit(request), Fit::Now | Fit::Later { limit: Limit::Shared, .. })
            && self.limits.obstacle(&request.cost).is_none()
    }

    /// What each rate and budget has left for a newcomer, once the waiters ahead of it have gone.
    pub(crate) fn balances(&self, request: &RequestSpec) -> Vec<Balance> {
        let Limits { meters, reserved, in_transit, paused_until, .. } = &self.limits;
        meters.balances(&request.cost, *paused_until, |limit| {
            reserved.against(limit)
                + in_transit.against(limit)
                + self.demand(request.priority, limit)
        })
    }

    /// What the waiters that would go before a newcomer of `priority` count for against `limit`.
    pub(crate) fn demand(&self, priority: Priority, limit: Limit) -> u128 {
        self.queue.as_ref().map_or(0, |queue| queue.demand(priority, limit))
    }

    #[inline]
    fn time_until(&self, moment: Nanos) -> Nanos {
        if moment == NEVER { NEVER } else { moment - self.now() }
    }

    /// A front waiter that fits these limits and still waits is a key's, which waits for the shared throttle.
    #[inline]
    fn what_holds_up(&self, front: &Waiter) -> Limit {
        self.limits.obstacle(&front.cost).map_or(Limit::Shared, |obstacle| obstacle.limit)
    }

    pub(crate) fn stats(&self, now: Nanos) -> Stats {
        let (limits, now) = (&self.limits, now.max(self.now()));
        let first = |limit| self.rates().find(|rate| rate.0 == limit).map(|rate| rate.1);
        let oldest = self.oldest().map(|id| self.waiter(id));
        let mut stats = Stats {
            in_flight: limits.in_flight,
            queued: self.queued(),
            admitted: limits.admitted,
            longest_wait: Duration::from_nanos(oldest.map_or(0, |oldest| now - oldest.arrived)),
            held_up_by: self.front().map(|id| self.what_holds_up(self.waiter(id))),
            paused_for: wait_until(limits.paused_until, now).unwrap_or(Duration::MAX),
            max_concurrent: Some(limits.max_concurrent).filter(|&limit| limit != usize::MAX),
            rate: first(Limit::Rate(0)),
            budget: first(Limit::Budget(0)),
            ..self.counters.stats()
        };
        if let Some(feedback) = &limits.feedback {
            feedback.add_to(&mut stats, &limits.meters, now);
        }
        stats
    }
}

/// Changes to one request. None of them dispatches.
impl Engine {
    #[inline]
    pub(super) fn queue(&mut self) -> &mut Queue {
        self.queue.get_or_insert_with(Queue::boxed)
    }

    /// Takes a slot for a request that leaves now, and charges every limit.
    #[inline]
    pub(crate) fn charge(&mut self, request: &RequestSpec) -> Charge {
        let is_estimated = request.estimates_transit && self.policy.max_transit.is_none();
        self.has_turned_away = false;
        self.counters.retries += u64::from(request.seniority.is_some());
        self.limits.charge(&request.cost, request.transit_under(&self.policy), is_estimated)
    }

    #[inline]
    pub(super) fn seniority_for(&mut self, request: &RequestSpec) -> u64 {
        self.next_seniority += 1;
        request.seniority.unwrap_or(self.next_seniority - 1)
    }

    #[inline]
    pub(crate) fn enqueue(&mut self, request: &RequestSpec) -> WaiterId {
        let (rank, now) = (Rank::new(request.priority, self.seniority_for(request)), self.now());
        let is_retry = request.seniority.is_some();
        let state = if is_retry { WaiterState::Returned } else { WaiterState::Fresh };
        self.queue().insert(request.cost.clone(), rank, now, state)
    }

    /// Changes a waiter's state. Room is reserved for a waiter exactly while it is invited.
    #[inline]
    pub(super) fn set_state(&mut self, id: WaiterId, state: WaiterState) {
        let queue = self.queue.get_or_insert_with(Queue::boxed);
        if queue[id].state().is_invited() {
            self.limits.reserved.remove(&queue[id].cost);
        }
        if state.is_invited() {
            self.limits.reserved.add(&queue[id].cost);
        }
        queue.refile(id, state);
    }

    /// Has a waiter that was invited, or has lapsed, wait at its old place again.
    pub(crate) fn requeue(&mut self, id: WaiterId) {
        self.set_state(id, WaiterState::Returned);
    }

    /// Has the waiter's invitation, if it has one, lapse no later than `moment`.
    pub(crate) fn lapse_by(&mut self, id: WaiterId, moment: Nanos) {
        self.queue()[id].lapse_by(moment);
    }

    /// Ends a waiter's wait with `error`, and wakes it.
    pub(crate) fn refuse(&mut self, id: WaiterId, error: ThrottleError) {
        self.counters.count_wait(self.now() - self.waiter(id).arrived);
        self.count_refusal(error);
        self.set_state(id, WaiterState::Refused(error));
        self.wake(id);
    }

    pub(crate) fn count_refusal(&mut self, error: ThrottleError) {
        self.counters.count_refusal(error);
        self.has_turned_away = true;
    }

    /// Takes a waiter out for good, and frees whatever was reserved for it.
    #[inline]
    pub(crate) fn remove(&mut self, id: WaiterId) {
        let waiter = self.queue().remove(id);
        if waiter.state().is_invited() {
            self.limits.reserved.remove(&waiter.cost);
        }
        if !waiter.state().is_refused() {
            self.counters.count_wait(self.now() - waiter.arrived);
        }
    }
}
