//! The window, what it allows, and what each event does to it. A time that is an `f64` is in seconds.

use super::constants::{HANDFUL, TRIPS};
use super::cycle::Cycle;
use super::noise::Noise;
use super::plateau::Plateau;
use crate::throttle::engine::feedback::flight::Flight;
use crate::throttle::engine::meter::LATENESS;
use crate::throttle::nanos::{Nanos, SECOND};
use crate::throttle::rate::Rate;

const FIRST_WINDOW: f64 = 10.0;

/// A request is taken to last at least this long.
const SHORTEST_TRIP: f64 = 0.001;

/// A request that takes this many times as long as usual is an outlier, and counts as no longer than that.
const OUTLIER: f64 = 4.0;

/// A throttle that has been idle for this long, and for two cycles, starts afresh. It never spaces requests further apart.
const MEMORY: Nanos = 60 * SECOND;

/// A request that the server refused, or that took the last of a quota.
pub(crate) struct Stop {
    pub(crate) serial: u64,
    pub(crate) was_refused: bool,
    /// How many were in flight beside it, itself included. `None` if that says nothing of the server's limit.
    pub(crate) concurrency: Option<usize>,
    /// When the throttle may send again.
    pub(crate) resumes_at: Nanos,
}

#[derive(Default)]
pub(crate) struct Adaptive {
    window: f64,
    /// `min_concurrent`.
    floor: f64,
    /// How long a permit is usually held, and how many that is the mean of.
    trip: f64,
    trips: f64,
    departures: f64,
    next_departure: Nanos,
    last_news: Nanos,
    /// `None` until it has been stopped.
    cycle: Option<Cycle>,
    /// When the cycle began, the first request after its latest pause, and the most in flight since.
    stopped_at: Nanos,
    first_serial: u64,
    peak: usize,
    noise: Noise,
    plateau: Plateau,
    /// When it last fell back to let the server's queue drain, and the successes since.
    drain: Option<(Nanos, f64)>,
    /// Whether a request has timed out since the last success.
    has_timed_out: bool,
}

fn seconds(span: Nanos) -> f64 {
    span as f64 / SECOND as f64
}

fn span(seconds: f64) -> Nanos {
    (seconds * SECOND as f64) as Nanos
}

/// What it allows.
impl Adaptive {
    pub(crate) fn new(floor: usize) -> Self {
        Self { window: FIRST_WINDOW, ..Self::default() }.with_floor(floor)
    }

    pub(crate) fn with_floor(self, floor: usize) -> Self {
        Self { floor: floor as f64, window: self.window.max(floor as f64), ..self }
    }

    pub(crate) fn slots(&self) -> usize {
        self.window.ceil() as usize
    }

    /// The time between two departures.
    pub(crate) fn interval(&self) -> Nanos {
        match self.cycle {
            Some(_) => span(self.trip / self.window),
            // Doubling needs more than the pace that fills the window.
            None if self.trip > SHORTEST_TRIP && self.drain.is_none() => {
                span(self.trip / self.window / 2.0)
            }
            None => 0,
        }
    }

    /// The pace, once it has been stopped.
    pub(crate) fn rate(&self) -> Option<Rate> {
        self.cycle.map(|_| Rate::about(self.window / self.trip).evenly())
    }

    pub(crate) fn has_succeeded(&self) -> bool {
        self.trips > 0.0
    }

    pub(crate) fn has_rate(&self) -> bool {
        self.cycle.is_some()
    }

    /// When the pace lets a request go, behind `ahead` others. Slots come free in bunches, so it may catch up by one.
    pub(crate) fn ready_at(&self, now: Nanos, ahead: u64) -> Nanos {
        let interval = self.interval();
        let due = self.next_departure.max(now.saturating_sub(interval.max(LATENESS)));
        due.saturating_add(interval.saturating_mul(ahead))
    }

    /// When an idle throttle will have forgotten all this.
    pub(crate) fn forgotten_at(&self) -> Nanos {
        let requests = self.cycle.map_or(0, |cycle| (2.0 * cycle.length) as u64);
        self.last_news.saturating_add(MEMORY.max(self.interval().saturating_mul(requests)))
    }

    pub(crate) fn worth_keeping_until(&self) -> Nanos {
        if self.last_news == 0 { 0 } else { self.last_news.saturating_add(MEMORY) }
    }
}

/// What it learns.
impl Adaptive {
    /// Returns the window, if at least half of it is in use. One that is not has not been tried, and does not grow.
    pub(crate) fn depart(&mut self, concurrency: usize, now: Nanos) -> Option<f64> {
        let is_in_use = match self.cycle {
            None => 2 * concurrency >= self.slots(),
            Some(_) => now < self.next_departure.saturating_add(self.interval()),
        };
        // One that the floor lets past the pace leaves no debt.
        self.next_departure = self.ready_at(now, 0).min(now).saturating_add(self.interval());
        (self.departures, self.peak) = (self.departures + 1.0, self.peak.max(concurrency));
        is_in_use.then_some(self.window)
    }

    pub(crate) fn succeeded(&mut self, flight: &Flight, now: Nanos) {
        let took = seconds(now - flight.departed_at).max(SHORTEST_TRIP);
        let counted = took.min(self.longest_usual_trip());
        self.trips = (self.trips + 1.0).min(TRIPS);
        let trip = self.trip + (counted - self.trip) / self.trips;
        // A window under one can only be a rate, which holds however long the answers take.
        if self.window < 1.0 {
            self.window = (self.window * trip / self.trip).min(1.0);
        }
        self.trip = trip;
        (self.last_news, self.has_timed_out) = (self.last_news.max(now), false);

        let mut share = self.cycle.as_mut().map_or(1.0, Cycle::climb);
        let Some(window) = flight.window else { return };
        if let Some((drained_at, successes)) = &mut self.drain {
            if flight.departed_at < *drained_at {
                return;
            }
            // It is back to doubling after two handfuls of round trips.
            *successes += 1.0;
            share = share.min(*successes / (2.0 * HANDFUL * self.window.powi(2)));
        }
        // Just after a cut, the slow answers are those that left under the larger window, which would look like a queue.
        let left_since_cut = flight.departed_at >= self.stopped_at;
        match left_since_cut.then(|| self.plateau.add(window, took)).flatten() {
            Some(enough) => self.drain_to(enough, now),
            None => self.window += (self.window * share.min(1.0)).min(1.0),
        }
    }

    /// `concurrency` is how many were in flight beside it, itself included.
    pub(crate) fn timed_out(&mut self, departed_at: Nanos, concurrency: usize, now: Nanos) {
        // In a queue, a timeout is a little slower than the successes. Any other single one is that request's own trouble.
        let took = seconds(now - departed_at).max(SHORTEST_TRIP);
        let is_overload =
            self.has_timed_out || (self.trip..=self.longest_usual_trip()).contains(&took);
        if is_overload && self.drain.is_none_or(|(drained_at, _)| departed_at > drained_at) {
            self.drain_to(concurrency as f64 / 2.0, now);
        }
        (self.last_news, self.has_timed_out) = (self.last_news.max(now), true);
    }

    /// `next_serial` is that of the next request to leave.
    pub(crate) fn stopped(&mut self, stop: &Stop, next_serial: u64, now: Nanos) {
        self.last_news = self.last_news.max(stop.resumes_at);
        if let Some(concurrency) = stop.concurrency.filter(|_| self.cycle.is_none()) {
            self.lower_to(concurrency as f64 - 1.0);
        }
        // Until a request has succeeded there is no pace to learn.
        if !self.has_succeeded() {
            return;
        }
        let passed =
            (stop.serial + u64::from(!stop.was_refused)).saturating_sub(self.first_serial) as f64;
        let (mut cycle, is_new) =
            (self.cycle.unwrap_or_default(), self.cycle.is_none() || passed > 0.0);
        if !stop.was_refused {
            self.noise = Noise::default();
        } else if self.noise.explains(&mut self.window, self.departures) {
            return;
        }
        if is_new {
            self.plateau = Plateau::default();
            // The window may be twice what is in use, which shows once a whole window of requests has left.
            let knows_use = self.cycle.is_some() && passed > self.window;
            let from = if knows_use { self.window.min(self.peak as f64) } else { self.window };
            (cycle, self.stopped_at) = (cycle.next(from, passed.min(self.departures)), now);
        }
        if stop.serial >= self.first_serial {
            (self.first_serial, self.peak) = (next_serial, 0);
        }
        let pause = seconds(stop.resumes_at - self.stopped_at);
        let window = cycle.cut(stop.was_refused, pause, self.trip, self.departures);
        (self.window, self.cycle) =
            (window.max(self.floor).max(self.trip / seconds(MEMORY)), Some(cycle));
        self.next_departure = now.saturating_add(self.interval());
    }

    fn longest_usual_trip(&self) -> f64 {
        if self.trips == 0.0 { f64::MAX } else { OUTLIER * self.trip }
    }

    /// A number at once is never lowered below one.
    fn lower_to(&mut self, slots: f64) {
        self.window = self.window.min(slots.max(self.floor).max(1.0));
    }

    fn drain_to(&mut self, slots: f64, now: Nanos) {
        self.lower_to(slots);
        (self.plateau, self.drain) = (Plateau::default(), Some((now, 0.0)));
    }
}
