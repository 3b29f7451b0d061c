//! A learned limit, and the slots and the pace that it allows. `trip` is how many seconds a permit is usually held.

use super::climb::Climb;

pub(super) const FIRST_SLOTS: f64 = 10.0;

/// The pace is this much more than it takes to fill the slots: while they double, and once they are the limit.
const HEADROOM_WHILE_DOUBLING: f64 = 1.5;
const HEADROOM: f64 = 1.04;

#[derive(Clone, Copy)]
pub(super) enum Learned {
    /// Nothing yet. These slots double each round trip.
    Doubling(f64),
    /// The mean number in flight.
    Slots(Climb),
    /// Requests a second.
    Rate(Climb),
}

impl Learned {
    pub(super) fn slots(self, trip: f64) -> usize {
        match self {
            Self::Doubling(slots) => slots as usize,
            Self::Slots(climb) => climb.value.ceil() as usize,
            // Room for slow answers, and still a bound if the server hangs.
            Self::Rate(climb) => (2.0 * climb.value * trip + FIRST_SLOTS) as usize,
        }
    }

    /// Requests a second.
    pub(super) fn pace(self, trip: f64) -> f64 {
        match self {
            Self::Doubling(slots) => HEADROOM_WHILE_DOUBLING * slots / trip,
            Self::Slots(climb) => HEADROOM * climb.value / trip,
            Self::Rate(climb) => climb.value,
        }
    }
}
