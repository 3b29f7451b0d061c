//! Finding what a server takes, from which requests it refuses.
//!
//! One number is learned: the *load*, which is how many requests are in flight on average. It sets both
//! a number of slots, by rounding up, and a pace of about `load` requests in the time that one takes. So it can sit
//! just under a limit on concurrency, and being a fraction it can sit just under any limit on the rate too.
//!
//! ```text
//! load    ·refused                    ·refused    ╱ faster and faster, if none comes
//!        ╱│      ___________──────────┐       ___╱
//!       ╱ └──────                     └──────
//!   doubling     one cycle
//! ```

use std::collections::BTreeMap;

use super::meter::{Bucket, Pace};
use crate::throttle::nanos::Nanos;

const SECOND: f64 = 1e9;

/// The load that it starts from if there is no `max_concurrent`.
const FIRST_LOAD: f64 = 10.0;

/// A lone refusal leaves this much of the load, and a run of them no less than `DEEPEST_CUT`. A lone one says that
/// the load has only just crossed the limit. If that is wrong the next comes soon, and cuts deeper.
const CUT: f64 = 0.97;
const DEEPEST_CUT: f64 = 0.5;

/// The pace is this much above what the load needs, which is a little more than a lone cut takes. So where the limit is on
/// concurrency such a cut drops the one slot too many, and the pace does not leave the others idle.
const HEADROOM: f64 = 1.04;

/// How much of the way back to the last refused load a cycle aims, if nothing has passed since, and the number
/// of passes over which that fades.
const DOUBT: (f64, f64) = (0.85, 20.0);
const TIME_PER_PASS: f64 = SECOND / 10.0;

/// This many cuts with no success between them are an outage.
const OUTAGE: u32 = 10;

/// A cycle lasts this many successes, and this many round trips, and this long. The first keeps refusals rare. The
/// other two are the same for every client, so one with more than its share is refused sooner in its cycle, and yields.
const CYCLE: (f64, f64, f64) = (20.0, 12.0, 2.5 * SECOND);
/// It also lasts this many times the pause that the last refusal brought. Pauses apart, it is never longer than `LONGEST_CYCLE`.
const CYCLE_PER_PAUSE: f64 = 20.0;
const LONGEST_CYCLE: f64 = 20.0 * SECOND;

/// `x` cycles past the level of the last refusal, the load is that level times `exp(PROBE · x²)`.
const PROBE: f64 = 0.3;

/// A request is taken to last at least this long, and one is let through at least this often.
const SHORTEST_TRIP: f64 = SECOND / 1_000.0;
const LONGEST_INTERVAL: f64 = 10.0 * SECOND;

/// How long a key that has fallen quiet keeps what it has learned: a minute.
const MEMORY: Nanos = 60_000_000_000;

/// How many of the latest requests the usual trip is the mean of.
const TRIPS_REMEMBERED: u32 = 128;

/// How a request ended.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u64)]
pub(crate) enum Outcome {
    /// It failed, or was given up. That says nothing of the server's limits.
    Unknown,
    Answered,
    Overloaded,
}

pub(super) struct Adaptive {
    load: f64,
    /// `None` while it doubles each round trip, which is until the first refusal.
    cycle: Option<Cycle>,
    /// The first request to leave after the last cut. Refusals of earlier ones are of the same burst.
    first_since_cut: u64,
    last_cut: Nanos,
    cuts_since_success: u32,
    /// How long a permit is held, in nanoseconds, and how many that is the mean of.
    trip: f64,
    trips: u32,
    /// In nanoseconds, since its pace always has a count of 1.
    pacer: Bucket,
    in_flight: BTreeMap<u64, Departure>,
    last_news: Nanos,
}

struct Cycle {
    /// The load after the cut, and the load that was refused.
    from: f64,
    to: f64,
    progress: f64,
    pause: f64,
}

struct Departure {
    at: Nanos,
    /// How many were in flight, with it.
    among: usize,
}

impl Adaptive {
    pub(super) fn new(max_concurrent: usize) -> Self {
        Self {
            load: if max_concurrent == usize::MAX { FIRST_LOAD } else { max_concurrent as f64 },
            cycle: None,
            first_since_cut: 0,
            last_cut: 0,
            cuts_since_success: 0,
            trip: SHORTEST_TRIP,
            trips: 0,
            pacer: Bucket::default(),
            in_flight: BTreeMap::new(),
            last_news: 0,
        }
    }

    pub(super) fn slots(&self) -> usize {
        self.load.ceil() as usize
    }

    /// `None` until a refusal has shown the need for one.
    pub(super) fn pace(&self) -> Option<Pace> {
        let period = (self.trip / (self.load * HEADROOM)).clamp(1.0, LONGEST_INTERVAL) as Nanos;
        (self.cycle.is_some() || self.load < 1.0).then(|| Pace {
            count: 1,
            period,
            capacity: (self.slots() as u64).saturating_add(1),
        })
    }

    /// When the pace allows `requests` at once.
    pub(super) fn ready_at(&self, now: Nanos, requests: usize) -> Nanos {
        self.pace().map_or(now, |pace| self.pacer.ready_at(pace, now, requests as u128))
    }

    pub(super) fn worth_keeping_until(&self) -> Nanos {
        if self.last_news == 0 { 0 } else { self.last_news.saturating_add(MEMORY) }
    }

    pub(super) fn depart(&mut self, serial: u64, now: Nanos) {
        self.pacer = self.pace().map_or(self.pacer, |pace| self.pacer.after(pace, now, 1));
        self.in_flight.insert(serial, Departure { at: now, among: self.in_flight.len() + 1 });
    }

    /// Cuts the load, once for each burst of refusals. `next_serial` is that of the next request to leave.
    pub(super) fn refused(&mut self, serial: u64, next_serial: u64, now: Nanos) {
        let Some(departure) =
            self.in_flight.get(&serial).filter(|_| serial >= self.first_since_cut)
        else {
            return;
        };
        if self.trips == 0 && self.cycle.is_none() {
            self.trip = ((now - departure.at) as f64).max(SHORTEST_TRIP);
        }
        let level = self.load.min(departure.among.max(self.in_flight.len()) as f64);
        // The fewer that have passed since the last cut, the further above the limit it may be. But it may
        // as well be unlucky, so it will climb back most of the way to where the run of refusals began.
        // A slow client has sent few even in a long time, so time counts too.
        let passed = (serial - self.first_since_cut) as f64
            + departure.at.saturating_sub(self.last_cut) as f64 / TIME_PER_PASS;
        let kept = (CUT * passed / (passed + 1.0)).max(DEEPEST_CUT);
        let doubt = DOUBT.0 * (-passed / DOUBT.1).exp();
        let to = self
            .cycle
            .as_ref()
            .map_or(level, |cycle| level * (cycle.to / level).max(1.0).powf(doubt));
        self.load = (level * kept).max(self.trip / LONGEST_INTERVAL).min(level);
        self.cycle = Some(Cycle { from: self.load, to, progress: 0.0, pause: 0.0 });
        (self.first_since_cut, self.last_cut, self.last_news) = (next_serial, now, now);
        self.cuts_since_success += 1;
        // The next waits a whole interval, so that a run of cuts takes as long as the server needs to recover.
        self.pacer = self
            .pace()
            .map_or(self.pacer, |pace| Bucket::default().after(pace, now, pace.capacity.into()));
    }

    /// `paused_for` is what is left of the throttle's pause, and `is_wanted` whether anyone waits.
    pub(super) fn finish(
        &mut self,
        serial: u64,
        outcome: Outcome,
        now: Nanos,
        paused_for: Nanos,
        is_wanted: bool,
        ceiling: usize,
    ) {
        let Some(departure) = self.in_flight.remove(&serial) else { return };
        match (outcome, &mut self.cycle) {
            (Outcome::Overloaded, Some(cycle)) => cycle.pause = cycle.pause.max(paused_for as f64),
            (Outcome::Answered, _) => {
                self.note_trip(now - departure.at);
                self.last_news = now;
                // A load that is not used has not been tried, and so must not grow.
                let is_used = is_wanted || self.load < 1.0 || 2 * departure.among > self.slots();
                if serial >= self.first_since_cut
                    && is_used
                    && self.load < 2.0 * (departure.among + 1) as f64
                {
                    self.grow();
                    self.load = self.load.min(ceiling as f64);
                }
            }
            _ => {}
        }
    }

    fn note_trip(&mut self, trip: Nanos) {
        self.trips = (self.trips + 1).min(TRIPS_REMEMBERED);
        let mean =
            self.trip + ((trip as f64).max(SHORTEST_TRIP) - self.trip) / f64::from(self.trips);
        // Below one slot it is the pace that has been learned, so that is what stays.
        if let Some(cycle) = self.cycle.as_mut().filter(|_| self.load < 1.0) {
            let scale = (mean / self.trip).min(1.0 / self.load);
            (self.load, cycle.from, cycle.to) =
                (self.load * scale, cycle.from * scale, cycle.to * scale);
        }
        self.trip = mean;
    }

    fn grow(&mut self) {
        // The first success after nothing but refusals ends an outage, which taught it nothing.
        if std::mem::take(&mut self.cuts_since_success) >= OUTAGE {
            self.cycle = None;
        }
        let fastest = self.load + self.load.min(1.0);
        let Some(cycle) = &mut self.cycle else {
            self.load = fastest;
            return;
        };
        let (interval, paused) = (self.trip / self.load, CYCLE_PER_PAUSE * cycle.pause);
        let length = (CYCLE.0 * interval + CYCLE.1 * self.trip + CYCLE.2)
            .min(LONGEST_CYCLE.max(CYCLE.1 * self.trip))
            + paused;
        cycle.progress += interval / length;
        let past = cycle.progress - 1.0;
        let aim = if past < 0.0 {
            cycle.to * (cycle.from / cycle.to).powf(past * past)
        } else {
            cycle.to * (PROBE * past * past).exp()
        };
        self.load = aim.min(fastest);
    }
}
