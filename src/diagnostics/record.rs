//! The plain values that stand for a primitive, a waiter and a holder. None points to the thing itself.

use std::fmt;
use std::num::NonZeroU64;
use std::panic::Location;

use super::claim::{Claim, Kind};
use super::clock::Nanos;

/// A line of the user's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Site(pub(super) &'static Location<'static>);

impl Site {
    /// Every function between the user and this call needs `#[track_caller]`, which a closure cannot have.
    #[track_caller]
    pub(crate) const fn caller() -> Self {
        Self(Location::caller())
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.0.file(), self.0.line())
    }
}

/// What a primitive is, and where it was made, unless it is never reported.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin(pub(super) Option<(Kind, Site)>);

impl Origin {
    #[track_caller]
    pub(crate) const fn caller(kind: Kind) -> Self {
        Self(Some((kind, Site::caller())))
    }

    /// For the crate's own inner primitives.
    pub(crate) const fn unreported() -> Self {
        Self(None)
    }
}

/// Where a record is. It is one word, so that an entry is moved in registers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key(pub(super) NonZeroU64);

impl Key {
    /// `tag` is the shard of a holder, or the serial number of a waiter.
    #[inline]
    pub(super) fn new(is_waiter: bool, index: usize, tag: u32) -> Self {
        let bits = u64::from(tag) << 32 | (index as u64) << 2 | u64::from(is_waiter) << 1;
        Self(NonZeroU64::MIN | bits)
    }

    #[inline]
    pub(super) fn is_waiter(self) -> bool {
        self.0.get() & 2 != 0
    }

    #[inline]
    pub(super) fn index(self) -> usize {
        (self.0.get() as u32 >> 2) as usize
    }

    #[inline]
    pub(super) fn tag(self) -> usize {
        (self.0.get() >> 32) as usize
    }
}

/// Never used twice, so a new primitive is not blamed for what was forgotten at its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PrimitiveId(pub(super) u64);

#[derive(Clone, Copy, Debug)]
pub(super) struct Description {
    pub(super) id: PrimitiveId,
    pub(super) kind: Kind,
    pub(super) site: Site,
    /// A semaphore's permits, free and held together, a channel's slots, or an RW lock's most readers.
    pub(super) capacity: i64,
    pub(super) is_closed: bool,
}

impl Description {
    /// Whether a wait for `claim` here is idle. A drain's is until the semaphore closes.
    pub(super) fn is_idle(&self, claim: Claim) -> bool {
        claim.is_idle() || (claim == Claim::Drain && !self.is_closed)
    }
}

/// In the order that a report lists them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum State {
    Holding,
    /// It has been handed what it asked for, and its future has not yet returned that.
    Granted,
    Waiting,
    GaveUp,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    pub(super) primitive: PrimitiveId,
    pub(super) state: State,
    pub(super) claim: Claim,
    pub(super) site: Site,
    /// When it entered this state, or was granted what it now holds. 0 if nobody read the clock.
    pub(super) since: Nanos,
    /// The primitive's [charge](super::hooks::Primitive) when this began to hold.
    pub(super) charge: f64,
}
