//! The requests in flight, and the way from each event to the rules that it concerns.

use std::collections::BTreeMap;

use super::adaptive::{Adaptive, Stop};
use super::backoff::{Backoff, Refused, Round};
use super::fallback::Fallback;
use super::flight::{Flight, Outcome};
use super::journey::Journey;
use super::quota::{Quotas, ROUNDING, Report};
use crate::throttle::engine::cost::{Cost, Total};
use crate::throttle::engine::meter::Meters;
use crate::throttle::engine::obstacle::Obstacle;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{NEVER, Nanos, SECOND, nanos};
use crate::throttle::refusal::ServerRefusal;
use crate::throttle::remaining::Remaining;
use crate::throttle::stats::Stats;

/// What is learned from a pause assumes that it lasts no longer than this, since `resume` may end it early.
const LONGEST_OUTAGE: Nanos = 600 * SECOND;

/// A throttle has none of this until it is adaptive, or a request has a use for it.
#[derive(Default)]
pub(crate) struct Feedback {
    /// By serial number. A request that left before this was made is not here.
    flights: BTreeMap<u64, Flight>,
    /// All that has left since, and what of that has had no answer.
    spent: Total,
    unanswered: Total,
    journey: Journey,
    quotas: Quotas,
    pub(crate) backoff: Backoff,
    fallback: Fallback,
    /// What an adaptive throttle has learned. One that has no rate to fall back on learns its even pace the same way.
    learned: Option<Adaptive>,
    /// `None` unless it is adaptive. It then lets this many be in flight, whatever it has learned.
    min_concurrent: Option<usize>,
}

/// What the rest of the throttle is doing at the time of an event.
pub(crate) struct Load<'a> {
    pub(crate) meters: &'a mut Meters,
    /// The charges that are open.
    pub(crate) in_transit: &'a Total,
    pub(crate) in_flight: usize,
    pub(crate) max_concurrent: usize,
    /// That of the next request to leave.
    pub(crate) next_serial: u64,
    /// Whether a request waits, or has lately been turned away.
    pub(crate) is_wanted: bool,
    pub(crate) paused_until: &'a mut Nanos,
}

impl Load<'_> {
    /// Whether there is no request but the one that the event is about.
    fn is_alone(&self) -> bool {
        !self.is_wanted && self.in_flight == 1
    }
}

/// Events.
impl Feedback {
    /// With `None` it is not adaptive. What it has learned is kept if it stays so.
    pub(crate) fn set_adaptive(&mut self, min_concurrent: Option<usize>) {
        self.min_concurrent = min_concurrent;
        let kept = self.learned.take().unwrap_or_else(|| Adaptive::new(0));
        self.learned = min_concurrent.map(|floor| kept.with_floor(floor));
    }

    pub(crate) fn advance(&mut self, meters: &mut Meters) {
        let now = meters.now();
        self.backoff.advance(now);
        self.quotas.advance(now);
        if self.fallback.share().is_some() && self.fallback.is_over(now, meters.spaced_until()) {
            self.fallback.end();
            meters.fallback = None;
        }
        if self.has_forgotten(now) {
            self.learned = self.min_concurrent.map(Adaptive::new);
        }
    }

    /// The transit time of a request that is about to leave, which is at most `longest`.
    pub(crate) fn estimate_transit(&mut self, load: &Load<'_>, longest: Nanos) -> Nanos {
        let allowance = load.meters.transit_allowance(load.max_concurrent);
        self.journey.transit(load.meters.now(), load.in_flight + 1, allowance, longest)
    }

    /// A request has been charged, and `load` includes it.
    pub(crate) fn depart(&mut self, serial: u64, cost: &Cost, load: &Load<'_>) {
        let (now, concurrency) = (load.meters.now(), load.in_flight);
        self.spent.add(cost);
        self.unanswered.add(cost);
        self.quotas.depart(cost);
        self.backoff.depart(serial, now);
        let flight = Flight {
            departed_at: now,
            concurrency,
            was_spaced: load.meters.is_spaced(),
            window: self.learned.as_mut().and_then(|law| law.depart(concurrency, now)),
            cost: cost.clone(),
            is_answered: false,
            spent: self.spent.clone(),
            room: load.meters.room(|limit| load.in_transit.against(limit)),
        };
        self.flights.insert(serial, flight);
    }

    /// A request that was let through some time ago has only now left.
    #[cfg(feature = "tower")]
    pub(crate) fn sent_late(&mut self, serial: u64, now: Nanos) {
        if let Some(flight) = self.flights.get_mut(&serial) {
            flight.departed_at = now;
        }
    }

    /// The server has answered with something other than a refusal, and `said` this much is left.
    pub(crate) fn answered(
        &mut self,
        serial: u64,
        cost: &Cost,
        said: &[Remaining],
        load: &Load<'_>,
    ) {
        let now = load.meters.now();
        if let Some(took) = self.mark_answered(serial, now) {
            self.journey.answered(took);
            self.backoff.ended(serial, true);
        }
        self.take_reports(serial, cost, said, false, load);
        let is_spent = said.iter().any(|said| said.left == 0);
        let resumes_at = if is_spent { self.quotas_ready_at(cost, now) } else { now };
        self.backoff.served(resumes_at);
        // A quota that is back within one more interval of the learned pace costs next to nothing.
        if resumes_at > self.pace_allows(now, 1).max(now) {
            self.stop_adaptive(serial, false, resumes_at, load);
        }
    }

    /// The server has refused a request for its load. With no `refusal` to go by, only an adaptive throttle backs off.
    pub(crate) fn refused(
        &mut self,
        serial: u64,
        cost: &Cost,
        refusal: Option<&ServerRefusal>,
        give_up_after: Nanos,
        load: &mut Load<'_>,
    ) -> Round {
        let (now, bare) = (load.meters.now(), ServerRefusal::default());
        let backs_off = refusal.is_some() || self.is_adaptive();
        let refusal = refusal.unwrap_or(&bare);
        let took = self.mark_answered(serial, now).unwrap_or(0);
        self.take_reports(serial, cost, &refusal.remaining, true, load);

        let (hint, quotas_ready_at) = (refusal.hint().map(nanos), self.quotas_ready_at(cost, now));
        let by_counts = (quotas_ready_at > now).then_some(quotas_ready_at);
        let said_until = hint.map(|hint| now.saturating_add(hint)).max(by_counts);
        let refused = Refused { serial, took, said_until, is_alone: load.is_alone(), backs_off };
        let round = self.backoff.refused(&refused, load.next_serial, now);
        let mut resumes_at = quotas_ready_at;
        if backs_off {
            let learned = self.learned.as_ref().map(Adaptive::interval);
            let interval = learned.max(load.meters.request_interval()).unwrap_or(0);
            let pause = self.backoff.pause(round, refused.is_alone, hint, interval, now);
            let until = now.saturating_add(pause.min(nanos(refusal.max_pause)));
            let until = self.backoff.pause_until(until, give_up_after, now);
            *load.paused_until = until.max(*load.paused_until);
            resumes_at = resumes_at.max(until);
        }
        if round == Round::First {
            self.journey.widen(now);
        }
        if backs_off && self.backoff.is_flood && load.meters.is_empty() {
            self.learned.get_or_insert_with(|| Adaptive::new(0));
        }
        if self.learned.is_some() {
            self.stop_adaptive(serial, true, resumes_at, load);
        } else if !load.meters.is_empty() {
            let was_spaced = self.flights.get(&serial).is_some_and(|flight| flight.was_spaced);
            let resumes_at = resumes_at.min(now.saturating_add(LONGEST_OUTAGE));
            self.fallback.refused(round, was_spaced, resumes_at);
            load.meters.fallback = self.fallback.share();
        }
        round
    }

    /// Tells an adaptive throttle that it has had to stop until `resumes_at`.
    pub(crate) fn stop_adaptive(
        &mut self,
        serial: u64,
        was_refused: bool,
        resumes_at: Nanos,
        load: &Load<'_>,
    ) {
        if let Some((law, flight)) = self.learned.as_mut().zip(self.flights.get(&serial)) {
            let now = load.meters.now();
            let resumes_at = resumes_at.min(now.saturating_add(LONGEST_OUTAGE));
            let was_loaded = !load.is_alone() && (flight.window.is_some() || !law.has_succeeded());
            let concurrency = was_loaded.then_some(flight.concurrency.max(load.in_flight));
            let stop = Stop { serial, was_refused, concurrency, resumes_at };
            law.stopped(&stop, load.next_serial, now);
        }
    }

    /// Returns whether the limit is now below the load that the request met, so that a retry may fare better.
    pub(crate) fn timed_out(&mut self, serial: u64, in_flight: usize, now: Nanos) -> bool {
        let law = self.learned.as_mut().filter(|_| self.min_concurrent.is_some());
        law.zip(self.flights.get(&serial)).is_some_and(|(law, flight)| {
            let concurrency = flight.concurrency.max(in_flight);
            law.timed_out(flight.departed_at, concurrency, now);
            law.slots() < concurrency
        })
    }

    pub(crate) fn released(&mut self, serial: u64, outcome: Outcome, load: &mut Load<'_>) {
        let now = load.meters.now();
        if outcome == Outcome::Answered {
            if self.flights.get(&serial).is_none_or(|flight| !flight.is_answered) {
                self.answered(serial, &Cost::new(0), &[], load);
            }
            self.fallback.succeeded();
            load.meters.fallback = self.fallback.share();
        }
        self.mark_answered(serial, now);
        self.backoff.ended(serial, false);
        let flight = self.flights.remove(&serial).filter(|_| outcome == Outcome::Answered);
        if let Some((law, flight)) = self.learned.as_mut().zip(flight) {
            law.succeeded(&flight, now);
        }
    }

    /// Returns how long the answer took, if this is the first word of it.
    fn mark_answered(&mut self, serial: u64, now: Nanos) -> Option<Nanos> {
        let flight = self.flights.get_mut(&serial).filter(|flight| !flight.is_answered)?;
        flight.is_answered = true;
        self.unanswered.remove(&flight.cost);
        Some(now - flight.departed_at)
    }

    fn take_reports(
        &mut self,
        serial: u64,
        cost: &Cost,
        said: &[Remaining],
        is_refusal: bool,
        load: &Load<'_>,
    ) {
        let (now, flight) = (load.meters.now(), self.flights.get(&serial));
        let departed_at = flight.map_or(now, |flight| flight.departed_at);
        self.quotas.answered(serial, departed_at, said);
        for said in said {
            let spent = self.spent.against(said.of);
            let spent_by_then = flight.map_or(spent, |flight| flight.spent.against(said.of));
            let (since, in_transit) = (spent - spent_by_then, load.in_transit.against(said.of));
            // Whatever left earlier and is no longer in transit had arrived, though it may have no answer yet.
            let unanswered = self.unanswered.against(said.of);
            let unseen = if said.resets_in_part { unanswered } else { unanswered.min(since) }
                .max(in_transit);

            let room_now = || load.meters.room(|limit| load.in_transit.against(limit));
            let rooms = flight.map_or_else(room_now, |flight| flight.room.clone());
            let room = rooms.iter().find(|room| room.0.counts_the_same_as(said.of));
            // A reset that is further off than any meter remembers is that of some other quota.
            let typed = load.meters.longest_memory(said.of);
            let typed =
                typed.filter(|typed| nanos(said.reset_in) <= typed.0.saturating_add(ROUNDING));
            let is_expected = |room: &(Limit, u64)| u128::from(said.left) + since >= room.1.into();
            let report = Report {
                said,
                serial,
                departed_at,
                spent_by_then,
                unseen,
                spent_and_in_transit: spent + in_transit,
                amount: cost.against(said.of),
                is_refusal,
                is_news: typed.is_none() || !room.is_some_and(is_expected),
                typed_refill: typed.and_then(|typed| typed.1),
            };
            self.quotas.report(&report, load.next_serial, now);
        }
    }
}

/// Questions.
impl Feedback {
    pub(crate) fn is_adaptive(&self) -> bool {
        self.min_concurrent.is_some()
    }

    fn has_forgotten(&self, now: Nanos) -> bool {
        self.flights.is_empty()
            && self.learned.as_ref().is_some_and(|law| now >= law.forgotten_at())
    }

    /// How many requests may yet bring a figure that is worth waiting for, given that this many are `in_transit`.
    pub(crate) fn figures_awaited(&self, in_transit: usize) -> usize {
        let any_in_part = self.quotas.any_resets_in_part();
        in_transit.max(if any_in_part { self.unanswered.requests() } else { 0 })
    }

    /// When the server's counts allow one more request of this cost.
    pub(crate) fn quotas_ready_at(&self, cost: &Cost, now: Nanos) -> Nanos {
        self.counts_allow(now, |limit| cost.against(limit).into(), true)
    }

    /// When the server's counts allow `amount` more. `is_alone` is whether that is the only request in transit.
    pub(crate) fn counts_allow(
        &self,
        now: Nanos,
        amount: impl Fn(Limit) -> u128,
        is_alone: bool,
    ) -> Nanos {
        let has_own_pace = self.learned.as_ref().is_some_and(Adaptive::has_rate);
        self.quotas.ready_at(now, amount, is_alone, has_own_pace)
    }

    /// When the learned rate lets a request go, behind `ahead` others that start to leave at `start`.
    pub(crate) fn pace_allows(&self, start: Nanos, ahead: u64) -> Nanos {
        let law = self.learned.as_ref().filter(|law| law.has_rate());
        law.map_or(0, |law| law.ready_at(start, ahead))
    }

    /// What keeps `requests` from going now, beside `in_flight` others. With `is_paced`, the last waits for the pace too.
    pub(crate) fn obstacles(
        &self,
        now: Nanos,
        requests: usize,
        in_flight: usize,
        is_paced: bool,
    ) -> [Option<Obstacle>; 2] {
        let probe = self.backoff.holds_until(requests);
        let law =
            self.learned.as_ref().filter(|_| Some(in_flight + requests) > self.min_concurrent);
        let learned = law.map(|law| match in_flight + requests <= law.slots() {
            true if is_paced => law.ready_at(now, requests as u64 - 1),
            true => now,
            false => NEVER,
        });
        [
            probe.map(|until| Obstacle { limit: Limit::Pause, until }),
            learned.map(|until| Obstacle { limit: Limit::Adaptive, until }),
        ]
    }

    /// Until when an idle key is worth keeping for what it knows.
    pub(crate) fn matters_until(&self) -> Nanos {
        let learned = self.learned.as_ref().map_or(0, Adaptive::worth_keeping_until);
        let backoff = self.backoff.matters_until().max(self.fallback.matters_until());
        learned.max(backoff).max(self.quotas.reset_at())
    }

    pub(crate) fn add_to(&self, stats: &mut Stats, meters: &Meters, now: Nanos) {
        let fresh = self.min_concurrent.map(Adaptive::new);
        let law = self.learned.as_ref().filter(|_| !self.has_forgotten(now)).or(fresh.as_ref());
        if let Some(law) = law.filter(|_| self.is_adaptive()) {
            stats.learned_concurrency =
                Some(law.slots().min(stats.max_concurrent.unwrap_or(usize::MAX)));
            stats.learned_rate = law.rate();
            return;
        }
        let share =
            self.fallback.share().filter(|_| !self.fallback.is_over(now, meters.spaced_until()));
        stats.even_pace =
            share.and_then(|share| meters.fallback_rate(share)).or_else(|| law?.rate());
    }
}
