//! A rate, as integers.

use std::time::Duration;

use crate::throttle::nanos::{NEVER, Nanos, nanos};
use crate::throttle::rate::Rate;

/// `count` every `period`, and at most `capacity` at once. None of them is zero.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Pace {
    pub(crate) count: u64,
    pub(crate) period: Nanos,
    pub(crate) capacity: u64,
}

impl Pace {
    #[inline]
    pub(crate) fn of(rate: Rate) -> Self {
        let (period, capacity) = (nanos(rate.period), rate.capacity());
        // A bucket whose period is too long to hold keeps its speed by refilling less.
        let count = match rate.burst {
            Some(_) if period == NEVER => {
                (u128::from(rate.count) * u128::from(NEVER) / rate.period.as_nanos()).max(1) as u64
            }
            _ => rate.count,
        };
        Self { count, period, capacity }
    }

    pub(crate) fn to_rate(self, is_bucket: bool) -> Rate {
        let period = Duration::from_nanos(self.period);
        Rate {
            count: self.count,
            period,
            burst: is_bucket.then_some(self.capacity),
            is_even: false,
        }
    }

    /// What it lets through in `span`, on average, rounded down.
    pub(super) fn over(self, span: Nanos) -> u128 {
        u128::from(span) * u128::from(self.count) / u128::from(self.period)
    }

    pub(super) fn per_nanosecond(self) -> f64 {
        self.count as f64 / self.period as f64
    }

    pub(super) fn is_slower_than(self, other: Self) -> bool {
        u128::from(self.count) * u128::from(other.period)
            < u128::from(other.count) * u128::from(self.period)
    }
}
