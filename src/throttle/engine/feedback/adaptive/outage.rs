//! What the limit becomes after a refusal. Times here are in seconds.

use super::climb::Climb;
use super::cycle::Cycle;
use super::history::{Cost, History};
use super::learned::Learned;
use crate::throttle::nanos::Nanos;

/// The share of what was delivered that a cycle starts at: of a rate, and of a number of slots.
const RATE_KEPT: f64 = 0.95;
const SLOTS_KEPT: f64 = 0.97;

/// One request is let through at least this often.
pub(super) const LONGEST_INTERVAL: f64 = 60.0;

/// Above this many at once it always learns a rate. So many requests keep the number in flight steady by themselves.
const MOST_SLOTS: usize = 48;

/// A cycle lasts this many requests for the first refusal that it cost, this many for each further one, and this many
/// times the pause. That keeps the refusals under 2% and the time lost under 5%.
const REQUESTS_PER_REFUSAL: (f64, f64) = (50.0, 75.0);
const TIME_PER_PAUSE: f64 = 20.0;

/// It also lasts this long. That is the same for every client, so one with more than its share is refused sooner in its
/// cycle, and yields.
const SHORTEST_CYCLE: f64 = 2.5;

/// An outage that took more than this share of its cycle shows that the pace was far too high.
const LONG_PAUSE: f64 = 0.25;

/// A brief outage after a few requests may be bad luck, so it counts as if this many more had passed.
const BENEFIT_OF_DOUBT: f64 = 8.0;

/// A request that the server refused, or that took the last of a quota.
pub(crate) struct Stop {
    pub(crate) serial: u64,
    pub(crate) was_refused: bool,
    /// How many were in flight as it left, and how many others still are.
    pub(crate) concurrency: usize,
    pub(crate) others_in_flight: usize,
    /// Whether anything else wants to go.
    pub(crate) is_wanted: bool,
    /// When the throttle may send again.
    pub(crate) resumes_at: Nanos,
}

/// The stops that end one cycle. Each further one revises the limit, from what it was before the first.
pub(super) struct Outage {
    pub(super) before: Learned,
    pub(super) cycle: Cycle,
    pub(super) began_at: Nanos,
    /// How many were in flight when the first of the stopped requests left.
    pub(super) peak: usize,
    /// The least concurrency that was refused. `None` once the stops are known to be for the rate.
    pub(super) concurrency: Option<usize>,
    /// The same for the outage before.
    pub(super) last_concurrency: Option<usize>,
    pub(super) cost: Cost,
    /// What the cycle alone puts the server's rate at. `None` if it is too little to learn from.
    pub(super) rate: Option<f64>,
}

pub(super) fn cycle_length(cost: Cost, rate: f64) -> f64 {
    let (first, further) = REQUESTS_PER_REFUSAL;
    let requests = first * cost.refusals.min(1.0) + further * (cost.refusals - 1.0).max(0.0);
    SHORTEST_CYCLE + requests / rate + TIME_PER_PAUSE * cost.pause
}

impl Outage {
    /// The limit after it, and what its cycle alone puts the server's rate at.
    ///
    /// `trip` is `None` until a request has succeeded. `age` is how long the throttle has been learning.
    pub(super) fn revise(&self, history: &History, trip: Option<f64>, age: f64) -> (Learned, f64) {
        let Some(trip) = trip.filter(|_| self.cycle.passed() > 0) else {
            // Nothing is known but how many of the requests that left together were taken.
            return match (self.before, self.concurrency) {
                (Learned::Doubling(slots), Some(refused)) => {
                    (Learned::Doubling(slots.min(refused as f64 - 1.0).max(1.0)), 0.0)
                }
                _ => (self.before, history.rate),
            };
        };
        let cost = history.credit(self.cost);
        // The first cycles are short, since their estimates are rough.
        let longest = (age + SHORTEST_CYCLE) / 2.0;

        if let Some(slots) = self.slots_to_blame() {
            let (from, longest) = match self.before {
                Learned::Slots(climb) if climb.aim == slots => (slots, f64::MAX),
                Learned::Rate(climb) => (slots.min(climb.value * trip), longest),
                _ => (slots, longest),
            };
            let length = cycle_length(cost, slots / trip).min(longest);
            return (Learned::Slots(Climb::new(from, slots, SLOTS_KEPT, length)), slots / trip);
        }
        let rate = self.server_rate(cost, trip).max(1.0 / LONGEST_INTERVAL);
        let aim = history.aim(self.cycle.running + self.cost.pause, rate).max(rate);
        let length = cycle_length(cost, aim).max(cycle_length(history.believed, aim));
        (Learned::Rate(Climb::new(rate, aim, RATE_KEPT, length.min(longest))), rate)
    }

    /// How many the server takes at once, if that is why it refused.
    fn slots_to_blame(&self) -> Option<f64> {
        let refused = self.concurrency.filter(|refused| (2..=MOST_SLOTS).contains(refused))?;
        let slots = (refused - 1) as f64;
        let evidence =
            self.cycle.blames_concurrency(refused, self.last_concurrency == Some(refused));
        let is_to_blame = match self.before {
            // It has kept to the number that it had learned, and was still refused.
            Learned::Slots(climb) if slots < climb.aim => false,
            Learned::Rate(_) => evidence == Some(true),
            _ => evidence != Some(false),
        };
        is_to_blame.then_some(slots)
    }

    /// The rate that was delivered, over the cycle and the outage of this `cost`.
    fn server_rate(&self, cost: Cost, trip: f64) -> f64 {
        let (pace, was_steady) = match self.before {
            Learned::Rate(climb) => (climb.value, climb.progress() < 0.5),
            before => (before.pace(trip).min(self.peak as f64 / trip), false),
        };
        let length = self.cycle.running + cost.pause;
        let paused = cost.pause / length.max(f64::MIN_POSITIVE);
        if paused <= LONG_PAUSE && !was_steady {
            // The pace rose during the cycle, so its end is a better guide than its mean.
            return pace * (1.0 - paused);
        }
        let is_brief =
            paused <= LONG_PAUSE || (self.cost.refusals == 1.0 && cost.pause * pace < 2.0);
        let benefit = if is_brief { BENEFIT_OF_DOUBT } else { 0.0 };
        pace.min((self.cycle.passed() as f64 + benefit) / (length + benefit / pace))
    }
}
