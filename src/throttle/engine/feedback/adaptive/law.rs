//! What a departure, a success and a refusal do to the learned limit. Times here are in seconds.

use std::time::Duration;

use super::cycle::Cycle;
use super::history::{Cost, History};
use super::learned::{FIRST_SLOTS, Learned};
use super::noise::Noise;
use super::outage::{LONGEST_INTERVAL, Outage, Stop, cycle_length};
use crate::throttle::engine::feedback::flight::Flight;
use crate::throttle::engine::meter::LATENESS;
use crate::throttle::nanos::{NEVER, Nanos, SECOND};
use crate::throttle::rate::Rate;

/// A request is taken to last at least this long.
const SHORTEST_TRIP: f64 = 0.001;

/// The usual trip is the mean of this many, each counted as at most this many times the usual. So one slow success
/// hardly moves it.
const TRIPS: (u32, f64) = (64, 4.0);

/// A throttle that has been idle for this long, and for two cycles, starts afresh.
const MEMORY: Nanos = 60 * SECOND;

/// The history is dropped after a calm of this many of the cycles that it called for.
const CALM: f64 = 5.0;

/// A refusal of the only request that there is says nothing, if it is the first or this many have passed since the last.
const STRAY: u64 = 100;

pub(crate) struct Adaptive {
    learned: Learned,
    cycle: Cycle,
    /// The first request of the present cycle.
    first_serial: u64,
    outage: Option<Outage>,
    history: History,
    noise: Noise<Learned>,
    /// How long a permit is held, and how many that is the mean of.
    trip: f64,
    trips: u32,
    next_departure: Nanos,
    started_at: Option<Nanos>,
    last_departure: Nanos,
    /// When a request last left that the pace or the slots only just allowed.
    last_in_use: Nanos,
    last_success: Nanos,
    last_news: Nanos,
}

fn seconds(span: Nanos) -> f64 {
    span as f64 / SECOND as f64
}

fn span(seconds: f64) -> Nanos {
    (seconds * SECOND as f64) as Nanos
}

/// What it allows.
impl Adaptive {
    pub(crate) fn new() -> Self {
        Self {
            learned: Learned::Doubling(FIRST_SLOTS),
            cycle: Cycle::default(),
            first_serial: 0,
            outage: None,
            history: History::default(),
            noise: Noise::new(),
            trip: SHORTEST_TRIP,
            trips: 0,
            next_departure: 0,
            started_at: None,
            last_departure: 0,
            last_in_use: 0,
            last_success: 0,
            last_news: 0,
        }
    }

    pub(crate) fn slots(&self) -> usize {
        self.learned.slots(self.trip)
    }

    /// `None` until it knows how long a request takes.
    fn trip(&self) -> Option<f64> {
        (self.trips > 0).then_some(self.trip)
    }

    /// The time between two departures.
    pub(crate) fn interval(&self) -> Nanos {
        self.trip().map_or(0, |trip| span((1.0 / self.learned.pace(trip)).min(LONGEST_INTERVAL)))
    }

    /// How far the departures may fall behind the pace and then catch up. Slots come free in bunches.
    fn slack(&self) -> Nanos {
        match self.learned {
            Learned::Slots(_) => self.interval().saturating_mul(self.slots() as Nanos),
            _ => 0,
        }
        .max(LATENESS)
    }

    pub(crate) fn has_found_a_rate(&self) -> bool {
        matches!(self.learned, Learned::Rate(_))
    }

    /// The pace, once a refusal has shown the need for one.
    pub(crate) fn rate(&self) -> Option<Rate> {
        let rate = Rate::new(1, Duration::from_nanos(self.interval().max(1)));
        match self.learned {
            Learned::Doubling(_) => None,
            Learned::Slots(_) => Some(rate.burst((self.slots() as u64).saturating_add(1))),
            Learned::Rate(_) => Some(rate.evenly()),
        }
    }

    /// When the pace lets a request go, behind `ahead` others.
    pub(crate) fn ready_at(&self, now: Nanos, ahead: usize) -> Nanos {
        if self.trip <= SHORTEST_TRIP && matches!(self.learned, Learned::Doubling(_)) {
            return now;
        }
        self.due(now).saturating_add(self.interval().saturating_mul(ahead as Nanos))
    }

    fn due(&self, now: Nanos) -> Nanos {
        self.next_departure.max(now.saturating_sub(self.slack()))
    }

    /// When an idle throttle will have forgotten all this.
    pub(crate) fn forgotten_at(&self) -> Nanos {
        let cycle = match self.learned {
            Learned::Doubling(_) => 0,
            Learned::Slots(climb) | Learned::Rate(climb) => span(2.0 * climb.length),
        };
        self.started_at.map_or(NEVER, |_| self.last_news.saturating_add(MEMORY.max(cycle)))
    }

    pub(crate) fn worth_keeping_until(&self) -> Nanos {
        if self.last_news == 0 { 0 } else { self.last_news.saturating_add(MEMORY) }
    }
}

/// What it learns.
impl Adaptive {
    pub(crate) fn depart(&mut self, concurrency: usize, now: Nanos) {
        let (is_paced, interval) = (now <= self.next_departure + LATENESS, self.interval());
        if is_paced || concurrency >= self.slots() {
            self.last_in_use = now;
        }
        let longest_gap = if self.has_found_a_rate() { 2 * interval } else { span(self.trip) };
        let gap = now.saturating_sub(self.last_departure).min(longest_gap);
        self.cycle.depart(concurrency, seconds(gap));
        (self.next_departure, self.last_departure) = (self.due(now).saturating_add(interval), now);
        self.started_at.get_or_insert(now);
    }

    /// `ceiling` is the throttle's `max_concurrent`.
    pub(crate) fn succeeded(&mut self, flight: &Flight, ceiling: usize, now: Nanos) {
        self.trips = (self.trips + 1).min(TRIPS.0);
        let longest = if self.trips == 1 { f64::MAX } else { TRIPS.1 * self.trip };
        let trip = seconds(now - flight.departed_at).clamp(SHORTEST_TRIP, longest);
        self.trip += (trip - self.trip) / f64::from(self.trips);

        let elapsed = seconds(now.saturating_sub(self.last_success));
        (self.last_success, self.last_news) = (self.last_success.max(now), self.last_news.max(now));
        let (slots, ceiling) = (self.slots().min(ceiling), ceiling as f64);
        // No limit more than doubles in one round trip.
        let doubling = 1.0 + 1.0 / flight.concurrency as f64;
        let is_in_use = self.last_in_use >= flight.departed_at;
        match &mut self.learned {
            Learned::Doubling(limit) => {
                if 2 * flight.concurrency >= slots {
                    *limit = (*limit + 1.0).min(ceiling.max(1.0));
                }
            }
            Learned::Slots(climb) => {
                climb.advance(elapsed, is_in_use, (climb.value * doubling).min(ceiling));
            }
            Learned::Rate(climb) => climb.advance(elapsed, is_in_use, climb.value * doubling),
        }
    }

    /// `next_serial` is that of the next request to leave.
    pub(crate) fn stopped(&mut self, stop: &Stop, next_serial: u64, now: Nanos) {
        self.last_news = self.last_news.max(stop.resumes_at);
        if stop.was_refused && self.noise.explains(stop.serial, seconds(now)) {
            return;
        }
        let is_earlier = stop.serial < self.first_serial;
        let is_further = stop.was_refused && stop.serial == self.first_serial;
        let mut outage = match self.outage.take() {
            Some(outage) if is_earlier || is_further => outage,
            last => self.begin_outage(last, stop, now),
        };
        if !is_earlier {
            (self.first_serial, self.cycle) = (next_serial, Cycle::default());
        }
        if !stop.was_refused || (is_further && outage.cost.refusals > 0.0) {
            outage.concurrency = None;
        }
        if stop.was_refused {
            outage.cycle.refusals += u64::from(is_earlier || outage.cost.refusals == 0.0);
            outage.cost.refusals += 1.0;
        }
        // Of several that are refused together, those that are still in flight are what the server has room for.
        // A single one may have been overtaken by a later request.
        let refused =
            (stop.others_in_flight + 1).max(if is_earlier { 0 } else { stop.concurrency });
        outage.concurrency = outage.concurrency.map(|concurrency| concurrency.min(refused));
        outage.cost.pause =
            outage.cost.pause.max(seconds(stop.resumes_at.saturating_sub(outage.began_at)));
        if outage.rate.is_some() {
            let age = seconds(now - self.started_at.unwrap_or(now));
            let (learned, rate) = outage.revise(&self.history, self.trip(), age);
            (self.learned, outage.rate) = (learned, Some(rate));
        }
        self.outage = Some(outage);
        if !is_earlier {
            self.next_departure = now.saturating_add(self.interval());
        }
        // The pause counts neither as sending nor as climbing.
        self.last_departure = self.last_departure.max(stop.resumes_at);
        self.last_success = self.last_success.max(stop.resumes_at);
    }

    /// Ends the present cycle. `last` is the outage that came before it.
    fn begin_outage(&mut self, last: Option<Outage>, stop: &Stop, now: Nanos) -> Outage {
        let (cycle, before) = (std::mem::take(&mut self.cycle), self.learned);
        if let Some((last, rate)) = last.as_ref().and_then(|last| Some((last, last.rate?))) {
            self.history.add(last.cycle.running + last.cost.pause, rate, last.cost);
        }
        if cycle.running > CALM * cycle_length(self.history.seen(), cycle.delivered(0.0)) {
            self.history = History::default();
        }
        let pace = self.trip().map_or(0.0, |trip| before.pace(trip));
        let last_pause = last.as_ref().map_or(0.0, |last| last.cost.pause);
        let restored = self.noise.before_cut(before, pace, &cycle, last_pause, seconds(now));
        self.learned = restored.unwrap_or(before);

        let is_only_request = !stop.is_wanted && stop.concurrency == 1;
        let is_stray = is_only_request && (last.is_none() || cycle.passed() > STRAY);
        Outage {
            before,
            cycle,
            began_at: now,
            peak: stop.concurrency,
            concurrency: Some(usize::MAX),
            last_concurrency: last.and_then(|last| last.concurrency),
            cost: Cost::default(),
            rate: (restored.is_none() && !is_stray).then_some(0.0),
        }
    }
}
