//! How a waiting request is named and ordered, and the states that it can be in.

use std::num::{NonZeroU32, NonZeroU64};
use std::vec::Vec;

use crate::throttle::error::ThrottleError;
use crate::throttle::nanos::Nanos;
use crate::throttle::priority::Priority;

/// Names a waiter within one engine. It may be given to another once that waiter has been removed.
///
/// It is one more than the waiter's index, so that an optional one takes four bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct WaiterId(NonZeroU32);

impl WaiterId {
    #[inline]
    pub(super) fn at(index: usize) -> Self {
        let id = u32::try_from(index + 1).ok().and_then(NonZeroU32::new);
        Self(id.expect("a throttle cannot queue 2^32 requests"))
    }

    #[inline]
    pub(super) fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WaiterState {
    /// Waiting, in the order of arrival.
    Fresh,
    /// Waiting at an older seniority: it is a retry, or it was invited before.
    Returned,
    /// Woken, with room reserved for it until this moment.
    Invited { until: Nanos },
    /// It did not take up its invitation in time. It holds up nobody until it is polled.
    Lapsed,
    /// Out of the queue, and kept only until its future hears why.
    Refused(ThrottleError),
}

impl WaiterState {
    pub(crate) fn is_waiting(self) -> bool {
        matches!(self, Self::Fresh | Self::Returned)
    }

    pub(crate) fn is_invited(self) -> bool {
        matches!(self, Self::Invited { .. })
    }

    pub(crate) fn is_refused(self) -> bool {
        matches!(self, Self::Refused(_))
    }
}

/// A place in the order of a queue. The lesser goes first.
///
/// The top two bits are 1 for the highest priority and 3 for the lowest, and the rest is the seniority.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank(NonZeroU64);

impl Rank {
    const SENIORITY_BITS: u32 = 62;

    #[inline]
    pub(crate) fn new(priority: Priority, seniority: u64) -> Self {
        let urgency = (Priority::LEVELS - priority as usize) as u64;
        let bits = urgency << Self::SENIORITY_BITS | seniority & ((1 << Self::SENIORITY_BITS) - 1);
        Self(NonZeroU64::new(bits).expect("the top bits are never both 0"))
    }

    #[inline]
    pub(crate) fn priority(self) -> Priority {
        match self.0.get() >> Self::SENIORITY_BITS {
            1 => Priority::High,
            2 => Priority::Normal,
            _ => Priority::Low,
        }
    }

    #[inline]
    pub(crate) fn seniority(self) -> u64 {
        self.0.get() & ((1 << Self::SENIORITY_BITS) - 1)
    }
}

/// What the engine's callers keep for each waiter, such as its waker.
pub(crate) struct WaiterMap<T>(Vec<Option<T>>);

impl<T> Default for WaiterMap<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> WaiterMap<T> {
    #[inline]
    pub(crate) fn get(&self, id: WaiterId) -> Option<&T> {
        self.0.get(id.index())?.as_ref()
    }

    /// Returns what it had for `id` before.
    #[inline]
    pub(crate) fn insert(&mut self, id: WaiterId, value: T) -> Option<T> {
        if self.0.len() <= id.index() {
            self.0.resize_with(id.index() + 1, || None);
        }
        self.0[id.index()].replace(value)
    }

    #[inline]
    pub(crate) fn remove(&mut self, id: WaiterId) -> Option<T> {
        self.0.get_mut(id.index())?.take()
    }
}
