//! How far an outage cuts the window, and how it climbs until the next. Times here are in seconds.
//!
//! ```text
//! window   · refused                      · refused      ╱ faster and faster, if none comes
//!         ╱│          ___________─────────┐         ___╱
//!        ╱ └──────────                    └─────────
//!    doubling        one cycle
//! ```

use super::constants::{HANDFUL, KEPT, REQUESTS_PER_REFUSAL};

/// A cycle lasts this many times its pause, which bounds the time that is lost to pauses.
const TIME_PER_PAUSE: f64 = 20.0;

/// It also lasts this long. That is the same for every client, so one with more than its share is refused sooner in its
/// cycle, and yields.
const SHORTEST_CYCLE: f64 = 2.0;

/// What one cycle showed counts for this much in the next.
const FADE: f64 = 0.7;

/// An outage, and the climb after it.
#[derive(Clone, Copy, Default)]
pub(super) struct Cycle {
    /// The window before it.
    from: f64,
    /// How many requests passed before it. A short cycle can mislead, so this is at least the faded figure of the last.
    passed: f64,
    refusals: f64,
    pause: f64,
    /// The longest of the earlier pauses, faded.
    earlier_pause: f64,
    /// How many successes bring the window back, and the least that the last cycle leaves that at.
    pub(super) length: f64,
    least_length: f64,
    successes: f64,
}

impl Cycle {
    /// The cycle that follows this one, in which so many `passed`, and which ended at the window `from`.
    pub(super) fn next(&self, from: f64, passed: f64) -> Self {
        Self {
            from,
            passed: passed.max(FADE * self.passed),
            earlier_pause: self.pause.max(FADE * self.earlier_pause),
            least_length: FADE * (self.length - self.successes),
            ..Self::default()
        }
    }

    /// The outage has had one more stop, and will now last for `pause`. Returns the window to go on with.
    pub(super) fn cut(&mut self, was_refused: bool, pause: f64, trip: f64, departures: f64) -> f64 {
        (self.refusals, self.pause) =
            (self.refusals + f64::from(was_refused), self.pause.max(pause));
        // A first long outage may be the server's own trouble. Only one like an earlier one is put down to its limits.
        let (passed, pause) = (self.passed + HANDFUL, self.pause.min(2.0 * self.earlier_pause));
        let delivered = passed / (passed * trip / self.from + pause);
        let length = REQUESTS_PER_REFUSAL * self.refusals.max(1.0)
            + delivered * (TIME_PER_PAUSE * pause + SHORTEST_CYCLE);
        // The first cycles are short, since their estimates are rough.
        self.length = length.max(self.least_length).min(departures / 2.0).max(1.0);
        KEPT * delivered * trip
    }

    /// The share by which one more success raises the window.
    pub(super) fn climb(&mut self) -> f64 {
        self.successes += 1.0;
        (1.0 - KEPT) / self.length * (self.successes / self.length).max(1.0).powi(3)
    }
}
