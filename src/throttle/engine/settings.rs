//! A builder's settings, checked and in the units that the engine uses.

use std::vec::Vec;

use crate::throttle::limit::Limit;
use crate::throttle::nanos::Nanos;
use crate::throttle::rate::Rate;

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) max_concurrent: usize,
    pub(crate) rates: Vec<(Limit, Rate)>,
    /// `None` unless it is adaptive.
    pub(crate) min_concurrent: Option<usize>,
    pub(crate) policy: Policy,
}

/// How requests wait and are counted. The largest value of a bound means that there is none.
#[derive(Clone, Copy)]
pub(crate) struct Policy {
    pub(crate) max_queue: usize,
    pub(crate) max_wait: Nanos,
    /// Whether either of those two was given, even as its largest value.
    pub(crate) has_queue_bound: bool,
    pub(crate) fail_fast: bool,
    pub(crate) max_transit: Option<Nanos>,
    pub(crate) give_up_after: Nanos,
}
