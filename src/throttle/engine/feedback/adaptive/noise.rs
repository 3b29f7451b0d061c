//! Telling the refusals that have nothing to do with the load.
//!
//! Some servers refuse one request in a hundred at any pace, and cutting the window for each would never end. But rare
//! refusals are also what makes a client yield to others at the same server, and only a trial tells the two apart. So if
//! rare refusals have halved the window, it is doubled again. They are then overlooked for as long as they
//! stay rare. At a real limit they do not, and the doubling is taken back.

use super::constants::{HANDFUL, REQUESTS_PER_REFUSAL};

#[derive(Default)]
pub(super) struct Noise {
    /// How many more refusals would still be rare, as of so many departures.
    credit: f64,
    departures: f64,
    /// The largest window since the last refusal that was not rare.
    top: f64,
    is_overlooked: bool,
}

impl Noise {
    /// Takes note of a refusal, and returns whether to overlook it.
    pub(super) fn explains(&mut self, window: &mut f64, departures: f64) -> bool {
        // Rare is up to half as many again as the throttle aims at, so that one in a hundred seldom bunches up beyond it.
        let earned = 1.5 * (departures - self.departures) / REQUESTS_PER_REFUSAL;
        (self.credit, self.departures) =
            ((self.credit + earned).clamp(0.0, HANDFUL) - 1.0, departures);
        let is_noise = self.credit >= 0.0 && (self.is_overlooked || 2.0 * *window < self.top);
        if std::mem::replace(&mut self.is_overlooked, is_noise) != is_noise {
            *window *= if is_noise { 2.0 } else { 0.5 };
        }
        self.top = if self.credit < 0.0 { *window } else { self.top.max(*window) };
        is_noise
    }
}
