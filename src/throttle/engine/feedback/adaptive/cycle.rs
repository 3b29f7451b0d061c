//! What happened between one recovery and the next.

use std::vec::Vec;

/// This many requests that passed at some concurrency show that the server takes that many at once.
const PROOF: u64 = 20;

#[derive(Default)]
pub(super) struct Cycle {
    departures: u64,
    pub(super) refusals: u64,
    /// For how many seconds the throttle was sending. Time with nothing to send is left out.
    pub(super) running: f64,
    /// How many requests left at each concurrency.
    by_concurrency: Vec<u64>,
}

impl Cycle {
    pub(super) fn depart(&mut self, concurrency: usize, after_seconds: f64) {
        (self.departures, self.running) = (self.departures + 1, self.running + after_seconds);
        self.by_concurrency.resize(self.by_concurrency.len().max(concurrency + 1), 0);
        self.by_concurrency[concurrency] += 1;
    }

    /// A refusal comes quickly, so a request that has had none has passed, however slow its answer.
    pub(super) fn passed(&self) -> u64 {
        self.departures.saturating_sub(self.refusals)
    }

    /// The requests a second that the server took, if it then took none for `outage` seconds.
    pub(super) fn delivered(&self, outage: f64) -> f64 {
        self.passed() as f64 / (self.running + outage)
    }

    /// Whether a refusal at `concurrency` was for the number at once. `None` if too few have left to tell.
    ///
    /// `is_repeat` is whether the last refusal came at the same concurrency.
    pub(super) fn blames_concurrency(&self, concurrency: usize, is_repeat: bool) -> Option<bool> {
        let as_many: u64 = self.by_concurrency.iter().skip(concurrency).sum();
        match as_many.saturating_sub(self.refusals) {
            PROOF.. => Some(false),
            0 if is_repeat => Some(true),
            _ => (self.passed() >= 2 * PROOF).then_some(true),
        }
    }
}
