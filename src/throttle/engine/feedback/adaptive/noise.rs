//! Telling the refusals that have nothing to do with the load.
//!
//! Some servers refuse one request in a hundred at any pace. Slowing down for each would never end. So if a run of cuts
//! leaves the refusals as they were, rare and steady, the cuts are taken back, and refusals at about that share are
//! tolerated for a while.

use std::ops::RangeInclusive;

use super::cycle::Cycle;

/// A run shows that once it has this many cuts and has lasted this many seconds. Refusals that another client's probe
/// brings on are over sooner.
const RUN: (u32, f64) = (8, 4.0);

/// A run ends if the pace climbs back to this many times what was delivered at its start, or if this many times as
/// many requests as usual pass between two refusals.
const CLIMBED_BACK: f64 = 1.2;
const LONGEST_GAP: f64 = 5.0;

/// The shares of the requests that may be taken for noise. Clients that share a server see less than this.
const SHARES: RangeInclusive<f64> = 0.005..=0.07;

/// A real limit would refuse nothing at this share of a rate that it has just delivered.
const SLOWED_TO: f64 = 0.5;

/// Refusals are tolerated up to this many times the share that was seen, and this many beyond that in a bunch.
const MARGIN: f64 = 2.5;
const BUNCH: f64 = 3.0;

/// If they are this much more frequent overall since the cuts were taken back, they do depend on the pace.
const OVERALL_MARGIN: f64 = 1.5;

/// The noise has stopped when none has come among as many requests as should have had this many.
const SILENCE: f64 = 8.0;

/// After this many seconds it finds out afresh whether the refusals are noise.
const RETEST: f64 = 180.0;

/// Cuts in a row, between which the limit never climbed back.
struct Run<L> {
    /// The limit that they began from, and when.
    limit: L,
    began_at: f64,
    /// The rate that the server took between the first few refusals, and so can take.
    delivered: f64,
    cuts: u32,
    passed: u64,
}

/// `L` is a learned limit.
pub(super) struct Noise<L> {
    run: Option<Run<L>>,
    /// The share of the requests that is refused at any pace, and until when that is believed.
    share: f64,
    until: f64,
    /// The refusals beyond what is tolerated.
    excess: f64,
    /// The same over the whole time, and by the stricter margin.
    surplus: f64,
    last_refused: u64,
}

impl<L> Noise<L> {
    pub(super) fn new() -> Self {
        Self { run: None, share: 0.0, until: 0.0, excess: 0.0, surplus: 0.0, last_refused: 0 }
    }

    /// Whether the refusal of the request with this serial number is no more than the noise.
    pub(super) fn explains(&mut self, serial: u64, now: f64) -> bool {
        let expected = serial.saturating_sub(self.last_refused) as f64 * self.share;
        self.last_refused = self.last_refused.max(serial);
        self.excess = ((self.excess - expected * MARGIN).max(0.0) + 1.0).min(BUNCH + 1.0);
        self.surplus += 1.0 - expected * OVERALL_MARGIN;
        if expected > SILENCE || self.surplus > BUNCH {
            self.until = 0.0;
        }
        now < self.until && self.excess <= BUNCH
    }

    /// A refusal has ended `cycle`, which began after a pause of `pause` seconds, and is about to cut `limit`,
    /// which stands at `pace`.
    ///
    /// Returns the limit to go back to, if the cuts have been in vain.
    pub(super) fn before_cut(
        &mut self,
        limit: L,
        pace: f64,
        cycle: &Cycle,
        pause: f64,
        now: f64,
    ) -> Option<L> {
        let passed = cycle.passed();
        let is_steady = |run: &&mut Run<L>| {
            run.cuts < 5 || passed as f64 * f64::from(run.cuts) < LONGEST_GAP * run.passed as f64
        };
        let is_lower = |run: &&mut Run<L>| match run.cuts {
            // It takes more than a few requests to measure what the server delivers.
            0 | 1 => passed as f64 * SHARES.end() >= 1.0,
            _ => pace < CLIMBED_BACK * run.delivered,
        };
        let Some(run) = self.run.as_mut().filter(is_lower).filter(is_steady) else {
            self.run = Some(Run { limit, began_at: now, delivered: f64::MAX, cuts: 0, passed: 0 });
            return None;
        };
        (run.cuts, run.passed) = (run.cuts + 1, run.passed + passed);
        if run.cuts <= 2 {
            run.delivered = run.delivered.min(cycle.delivered(pause));
        }
        let share = f64::from(run.cuts) / run.passed as f64;
        let is_long = run.cuts >= RUN.0 && now - run.began_at >= RUN.1;
        let is_noise = is_long && SHARES.contains(&share) && pace < SLOWED_TO * run.delivered;
        let run = self.run.take_if(|_| is_noise)?;
        (self.share, self.until, self.excess, self.surplus) = (share, now + RETEST, 0.0, 0.0);
        Some(run.limit)
    }
}
