//! What a permit tells the throttle that gave it.

use std::time::Duration;

use super::charge::Charge;
use super::cost::Cost;
use super::feedback::{Feedback, Load, Outcome, Round};
use super::state::Engine;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{NEVER, nanos, scatter};
use crate::throttle::priority::Seniority;
use crate::throttle::refusal::{RetryAdvice, ServerRefusal};
use crate::throttle::remaining::Remaining;

/// A request that is refused as a probe, or for the second time, goes back in the queue by between this many
/// places and twice that. So others take the next risk, and it does not meet the end of the next window as well.
const PLACES_BACK: u64 = 32;

/// What came of a server's refusal.
pub(crate) struct RefusalEffects {
    pub(crate) advice: RetryAdvice,
    /// How long the throttle is now paused for, if this refusal made that longer.
    pub(crate) pause: Option<Duration>,
    /// Whether the waiters must now be refused.
    pub(crate) has_given_up: bool,
    /// Whether a shared throttle above this one should learn from it. It should not if this one learns for itself, or
    /// was being refused already.
    pub(crate) concerns_shared: bool,
}

impl Engine {
    fn feedback(&mut self) -> (&mut Feedback, Load<'_>) {
        self.limits.feedback(self.queued() > 0 || self.has_turned_away)
    }

    /// The server has answered a request of this cost with something other than a refusal, and `said` this much is left.
    #[inline]
    pub(crate) fn answer(&mut self, charge: &mut Charge, cost: &Cost, said: &[Remaining]) {
        self.limits.date_if_open(charge);
        if self.limits.feedback.is_some() || !said.is_empty() {
            let (feedback, load) = self.feedback();
            feedback.answered(charge.receipt().serial, cost, said, &load);
        }
    }

    /// The server has refused the request for its load. With no `refusal` to go by, only an adaptive throttle backs off.
    pub(crate) fn refused(
        &mut self,
        charge: &mut Charge,
        cost: &Cost,
        seniority: u64,
        refusal: Option<&ServerRefusal>,
    ) -> RefusalEffects {
        self.limits.date_if_open(charge);
        let (now, policy, paused_before) = (self.now(), self.policy, self.limits.paused_until);
        // Requests have ended with no word of a refusal, though none had a use for the feedback.
        if self.limits.feedback.is_none() && self.limits.admitted > self.limits.in_flight as u64 {
            self.feedback().0.backoff.served(now);
        }
        self.counters.server_refusals += 1;
        let (feedback, mut load) = self.feedback();
        let serial = charge.receipt().serial;
        let round = feedback.refused(serial, cost, refusal, policy.give_up_after, &mut load);

        let paused_until = *load.paused_until;
        let wait = feedback.quotas_ready_at(cost, now).max(paused_until) - now;
        let is_widespread = feedback.backoff.is_widespread;
        let is_window_spent = round == Round::Further
            && policy.max_wait == NEVER
            && feedback.backoff.may_be_spent_window(now);
        let concerns_shared = round == Round::First && !feedback.is_adaptive();
        let has_given_up = feedback.backoff.turns_away(now);
        // A wait that reaches `max_pause` has been cut short, and a retry after it would be refused again.
        let max_pause = refusal.map_or(u64::MAX, |refusal| nanos(refusal.max_pause));
        let is_hinted =
            refusal.is_some_and(|said| said.hint().is_some() || !said.remaining.is_empty());
        let is_too_long = wait > policy.max_wait || (is_hinted && wait >= max_pause);
        let seniority = match round == Round::Further
            || refusal.is_some_and(|said| said.earlier_refusals > 0)
        {
            true => seniority
                .saturating_add(PLACES_BACK + scatter(now, PLACES_BACK))
                .min(self.next_seniority),
            false => seniority,
        };
        let advice = RetryAdvice::new(!(is_too_long || has_given_up), Seniority(seniority));
        RefusalEffects {
            advice: RetryAdvice { is_widespread, is_window_spent, ..advice },
            pause: (paused_until > paused_before.max(now))
                .then(|| Duration::from_nanos(paused_until - now)),
            has_given_up: has_given_up && self.queued() > 0,
            concerns_shared,
        }
    }

    /// Returns whether an adaptive limit has fallen below the load that the request met.
    pub(crate) fn timed_out(&mut self, charge: &Charge) -> bool {
        let (serial, in_flight, now) = (charge.receipt().serial, self.limits.in_flight, self.now());
        self.limits.feedback.as_mut().is_some_and(|it| it.timed_out(serial, in_flight, now))
    }

    /// At a shared throttle: the request was refused by its key's server. Only an adaptive one `learns` from that.
    pub(crate) fn refused_at_key(&mut self, charge: &mut Charge, learns: bool) {
        self.limits.date_if_open(charge);
        self.counters.server_refusals += 1;
        if learns && self.limits.feedback.is_some() {
            let (now, (feedback, load)) = (self.now(), self.feedback());
            feedback.stop_adaptive(charge.receipt().serial, true, now, &load);
        }
    }

    /// Has the charge of an unsent request count as leaving now.
    #[cfg(feature = "tower")]
    pub(crate) fn depart(&mut self, charge: &mut Charge) {
        let (transit, serial) = (self.policy.max_transit.unwrap_or(0), charge.receipt().serial);
        if let Some(cost) = self.limits.take_open(charge) {
            *charge = self.limits.open_or_date(serial, &cost, transit);
        }
        if let Some(feedback) = &mut self.limits.feedback {
            feedback.sent_late(serial, self.limits.meters.now());
        }
    }

    /// Takes back a charge that is still open, for a request that never left.
    #[cfg(feature = "tower")]
    pub(crate) fn void(&mut self, charge: &mut Charge) {
        self.limits.take_open(charge);
    }

    /// Corrects a charge to the budgets that count what `budget` does.
    pub(crate) fn settle(&mut self, charge: &mut Charge, budget: Limit, saving: u64, excess: u64) {
        self.limits.date_if_open(charge);
        let which = |limit: Limit| limit.counts_the_same_as(budget);
        self.limits.meters.correct(which, charge.receipt(), saving, excess);
    }

    /// The request is over, and its slot is free.
    #[inline]
    pub(crate) fn release(&mut self, mut charge: Charge, outcome: Outcome) {
        self.limits.date_if_open(&mut charge);
        if self.limits.feedback.is_some() {
            let (feedback, mut load) = self.feedback();
            feedback.released(charge.receipt().serial, outcome, &mut load);
        }
        self.limits.in_flight -= 1;
        self.counters.failures += u64::from(outcome == Outcome::Failed);
    }
}
