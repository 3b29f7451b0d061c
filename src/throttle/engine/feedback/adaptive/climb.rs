//! How a learned limit rises between one refusal and the next.

/// `x` cycles past its aim, the limit is that aim times `exp(PROBE · x²)`: 6% more after half a cycle, and 2.7 times
/// as much after two.
const PROBE: f64 = 0.25;

/// After a cut below its aim, the limit returns there within this share of the cycle.
const RETURN: f64 = 0.3;

#[derive(Clone, Copy)]
pub(super) struct Climb {
    pub(super) value: f64,
    /// What the last cycle delivered.
    from: f64,
    /// The share of that which it starts at.
    kept: f64,
    /// What the server is thought to take.
    pub(super) aim: f64,
    /// How long it takes to get there, in seconds.
    pub(super) length: f64,
    /// In those lengths.
    progress: f64,
}

impl Climb {
    pub(super) fn new(from: f64, aim: f64, kept: f64, length: f64) -> Self {
        Self { value: from * kept, from, kept, aim, length, progress: 0.0 }
    }

    pub(super) fn progress(&self) -> f64 {
        self.progress
    }

    /// Climbs for `seconds`, to no more than `most`. A limit that is not in use has not been tried, and so it stops at
    /// its aim.
    pub(super) fn advance(&mut self, seconds: f64, is_in_use: bool, most: f64) {
        let furthest = if is_in_use { f64::MAX } else { self.progress.max(1.0) };
        self.progress = (self.progress + seconds / self.length).min(furthest);
        let past = self.progress - 1.0;
        let value = match past < 0.0 {
            true => {
                let returned = (self.progress / RETURN).min(1.0).powi(2);
                let level = self.from * (self.aim / self.from).powf(returned);
                level * (self.kept + (1.0 - self.kept) * self.progress)
            }
            false => self.aim * (PROBE * past * past).exp(),
        };
        if is_in_use || past <= 0.0 {
            self.value = value.min(most).max(self.value);
        }
    }
}
