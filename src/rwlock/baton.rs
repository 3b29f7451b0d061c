//! Who holds the RW lock, and the rule for who gets it next.

use crate::guard::Access;
use crate::wait::QUEUED;

/// Whom an [`RwLock`](crate::RwLock) serves when both readers and writers wait.
///
/// Under every policy writers keep their order, and an upgrade goes ahead of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RwLockPolicy {
    /// In order of arrival, with neighbouring readers together. Nobody starves.
    #[default]
    Fifo,
    /// Every reader that can go does, even past a waiting writer or upgrade, so a reader may read again
    /// without deadlock. Writers can starve.
    PreferReaders,
    /// No reader starts while a writer waits. Readers can starve.
    PreferWriters,
}

/// What a waiter wants. Each has a line of its own, so finding the next of a kind is O(1).
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Want {
    Read,
    Upgradable,
    Write,
    /// From the upgradable read that the waiter holds, to a write.
    Upgrade,
}

pub(super) const WANTS: [Want; 4] = [Want::Read, Want::Upgradable, Want::Write, Want::Upgrade];

/// A waiter's place in the order of arrival, across the lines.
pub(super) type Ticket = u64;

// The lock's word is `readers * READER | UPGRADABLE | WRITER | QUEUED`. An upgradable reader counts as a reader.
const WRITER: usize = 2;
const UPGRADABLE: usize = 4;
const READER: usize = 8;

pub(super) const MAX_READERS: usize = usize::MAX / READER;

/// What holding `access` adds to the word.
#[inline]
pub(super) fn share(access: Access) -> usize {
    match access {
        Access::Read => READER,
        Access::Upgradable => READER | UPGRADABLE,
        Access::Write => WRITER,
    }
}

#[derive(Clone, Copy)]
pub(super) struct Baton {
    pub(super) policy: RwLockPolicy,
    pub(super) max_readers: usize,
}

impl Baton {
    /// The word once `want` is held, if the present holders leave room for it.
    #[inline]
    pub(super) fn admit(self, word: usize, want: Want) -> Option<usize> {
        let holders = word & !QUEUED;
        let room_to_read =
            |blockers| holders & blockers == 0 && holders / READER < self.max_readers;
        match want {
            Want::Read => room_to_read(WRITER).then(|| holders + share(Access::Read)),
            Want::Upgradable => {
                room_to_read(WRITER | UPGRADABLE).then(|| holders + share(Access::Upgradable))
            }
            Want::Write => (holders == 0).then_some(WRITER),
            Want::Upgrade => (holders == share(Access::Upgradable)).then_some(WRITER),
        }
    }

    /// Whether [`Self::admit`] answers alike for both words, because they differ only in how big a crowd of readers is.
    #[inline]
    pub(super) fn admits_alike(self, more: usize, fewer: usize) -> bool {
        more % READER == fewer % READER && fewer / READER > 1 && more / READER < self.max_readers
    }

    /// The baton rule: which line goes next, and the word once it has. `front` gives the ticket at the front of a line.
    #[inline]
    pub(super) fn next(
        self,
        word: usize,
        front: impl Fn(Want) -> Option<Ticket>,
    ) -> Option<(Want, usize)> {
        use Want::{Read, Upgradable, Upgrade, Write};

        let waiting = |want| front(want).map(|ticket| (ticket, want));
        let writer = || waiting(Upgrade).or_else(|| waiting(Write));
        let reader = || older(waiting(Read), waiting(Upgradable));
        let (_, turn) = match self.policy {
            RwLockPolicy::Fifo => waiting(Upgrade).or_else(|| older(reader(), waiting(Write))),
            RwLockPolicy::PreferWriters => writer().or_else(reader),
            RwLockPolicy::PreferReaders if word & UPGRADABLE == 0 => reader().or_else(writer),
            // An upgradable read that waits for another must not hold up plain readers.
            RwLockPolicy::PreferReaders => {
                waiting(Read).filter(|_| self.admit(word, Read).is_some()).or_else(writer)
            }
        }?;
        Some((turn, self.admit(word, turn)?))
    }
}

#[inline]
fn older(one: Option<(Ticket, Want)>, other: Option<(Ticket, Want)>) -> Option<(Ticket, Want)> {
    match (one, other) {
        (Some((ticket, _)), Some((other_ticket, _))) if other_ticket < ticket => other,
        _ => one.or(other),
    }
}
