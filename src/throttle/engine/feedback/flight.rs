//! What is remembered of a request while it is in flight.

use std::vec::Vec;

use crate::throttle::engine::cost::{Cost, Total};
use crate::throttle::limit::Limit;
use crate::throttle::nanos::Nanos;

/// How a request ended. It is a whole word, so that a permit is copied in whole words.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u64)]
pub(crate) enum Outcome {
    /// It has had no answer, which says nothing of the server's limits.
    Unknown,
    Answered,
    /// Its answer was an error that is neither a success nor a refusal.
    Failed,
    Overloaded,
}

pub(super) struct Flight {
    pub(super) departed_at: Nanos,
    /// How many requests were in flight as it left, itself included.
    pub(super) concurrency: usize,
    /// Whether the meters were spacing departures evenly.
    pub(super) was_spaced: bool,
    /// The learned window as it left, if that was in use.
    pub(super) window: Option<f64>,
    pub(super) cost: Cost,
    pub(super) is_answered: bool,
    /// All that had left by then, itself included.
    pub(super) spent: Total,
    /// What the meters had room for just after it left, for each kind of limit.
    pub(super) room: Vec<(Limit, u64)>,
}
