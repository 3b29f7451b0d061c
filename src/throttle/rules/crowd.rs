//! The bound on the waiters of all keys together.

use std::collections::BTreeMap;

use super::queue::Rank;
use crate::throttle::gate::Bell;
use crate::throttle::{Priority, ThrottleError};

/// A waiter's place in a [`Crowd`]. No two are ever the same.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Seat(Rank);

pub(crate) struct Crowd {
    seats: usize,
    /// Each with the bell that tells its key to turn the waiter out.
    taken: BTreeMap<Seat, Bell>,
    issued: u64,
}

impl Crowd {
    pub(crate) fn new(seats: usize) -> Self {
        Self { seats, taken: BTreeMap::new(), issued: 0 }
    }

    /// Makes sure of a free seat, if need be that of the newest waiter of a lower priority, whose bell it returns.
    pub(super) fn make_room(&mut self, priority: Priority) -> Result<Option<Bell>, ThrottleError> {
        if self.taken.len() < self.seats {
            return Ok(None);
        }
        let lower = self.taken.last_entry().filter(|last| last.key().0.priority() < priority);
        lower.map(|last| Some(last.remove())).ok_or(ThrottleError::QueueFull)
    }

    pub(super) fn seat(&mut self, priority: Priority, bell: impl FnOnce(Seat) -> Bell) -> Seat {
        let seat = Seat(Rank::new(priority, self.issued));
        self.issued += 1;
        self.taken.insert(seat, bell(seat));
        seat
    }

    pub(super) fn vacate(&mut self, seat: Seat) {
        self.taken.remove(&seat);
    }
}
