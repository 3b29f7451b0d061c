//! What earlier cycles showed.
//!
//! A short cycle can mislead. Just after a long one, a sliding window frees its room at the pace of a period ago,
//! whatever its limit. So each cycle counts here in proportion to how long it lasted.

/// Even the shortest cycle moves the estimate this much of the way, so that a real fall is soon believed.
const LEAST_WEIGHT: f64 = 0.3;

/// What an outage took: refusals, and seconds.
#[derive(Clone, Copy, Default)]
pub(super) struct Cost {
    pub(super) refusals: f64,
    pub(super) pause: f64,
}

#[derive(Default)]
pub(super) struct History {
    /// The rate that the server was thought to take, in requests a second.
    pub(super) rate: f64,
    /// What outages have cost, and how much of that was believed.
    seen: Cost,
    pub(super) believed: Cost,
    /// How long the longer cycles have lasted, in seconds.
    horizon: f64,
}

impl History {
    /// A cycle lasted `duration` seconds with its outage, and put the server's rate at `rate`.
    pub(super) fn add(&mut self, duration: f64, rate: f64, cost: Cost) {
        let weight = self.weight(duration);
        let fade = |old: Cost, new: Cost| Cost {
            refusals: new.refusals.max(old.refusals * (1.0 - weight / 2.0)),
            pause: new.pause.max(old.pause * (1.0 - weight / 2.0)),
        };
        self.believed = fade(self.believed, self.credit(cost));
        self.seen = fade(self.seen, cost);
        self.rate = self.aim(duration, rate);
        self.horizon = duration.max(self.horizon * (1.0 - weight / 2.0));
    }

    /// The server's rate, going by such a cycle and the earlier ones.
    pub(super) fn aim(&self, duration: f64, rate: f64) -> f64 {
        self.rate + (rate - self.rate) * self.weight(duration).max(LEAST_WEIGHT)
    }

    fn weight(&self, duration: f64) -> f64 {
        if duration < self.horizon { duration / self.horizon } else { 1.0 }
    }

    /// How much of an outage to put down to the server's limits. A first one may be the server's own trouble, and counts
    /// as a lone refusal. One like it soon after counts in full.
    pub(super) fn credit(&self, cost: Cost) -> Cost {
        Cost {
            refusals: cost.refusals.min(2.0 * self.seen.refusals).max(1.0),
            pause: cost.pause.min(2.0 * self.seen.pause),
        }
    }

    pub(super) fn seen(&self) -> Cost {
        self.seen
    }
}
