//! What the primitives call. `disabled.rs` has the same items, empty.

use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicU64};
use std::time::Instant;

use super::claim::{Claim, Kind};
use super::registry::{self, Description, PrimitiveId, Record, RecordId, State};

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

/// A primitive's identity. It moves with the primitive, and takes the records of forgotten guards and futures with it
/// when it is dropped. Not nameable outside the crate.
///
/// The atomics publish nothing else, so they are `Relaxed`.
#[derive(Debug)]
pub struct Primitive {
    /// `None` for one that is never reported.
    origin: Option<(Kind, Site)>,
    /// 0 until its first record, because a `const` constructor cannot draw a number.
    id: AtomicU64,
    /// See [`Description::capacity`]. Used only under the registry's lock.
    capacity: AtomicIsize,
}

impl Primitive {
    #[track_caller]
    pub(crate) const fn new(kind: Kind, capacity: usize) -> Self {
        Self::with_origin(Some((kind, Site::caller())), capacity)
    }

    /// For the kinds that are not covered, and for the crate's own inner primitives.
    pub(crate) const fn unreported() -> Self {
        Self::with_origin(None, 0)
    }

    const fn with_origin(origin: Option<(Kind, Site)>, capacity: usize) -> Self {
        Self { origin, id: AtomicU64::new(0), capacity: AtomicIsize::new(capacity as isize) }
    }

    fn id(&self) -> PrimitiveId {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        if self.id.load(Relaxed) == 0 {
            _ = self.id.compare_exchange(0, NEXT.fetch_add(1, Relaxed), Relaxed, Relaxed);
        }
        PrimitiveId(self.id.load(Relaxed))
    }

    /// A semaphore has been resized.
    pub(crate) fn set_capacity(&self, capacity: i64) {
        if self.origin.is_some() {
            let id = self.id();
            let mut shard = registry::lock(id);
            let capacity = capacity.try_into().unwrap_or(isize::MAX);
            self.capacity.store(capacity, Relaxed);
            shard.set_capacity(id, capacity);
        }
    }

    /// Records a waiter, if its claim is of a kind that is reported.
    pub(crate) fn waiter(&self, claim: Option<Claim>, site: Site) -> Entry {
        let Some(((kind, created), claim)) = self.origin.zip(claim) else { return Entry::NONE };
        let (id, since) = (self.id(), Instant::now());
        let mut shard = registry::lock(id);
        shard
            .count_waiter(id, Description { kind, created, capacity: self.capacity.load(Relaxed) });
        Entry(Some(shard.insert(id, Record { state: State::Waiting, claim, site, since })))
    }

    /// Records a permit, a guard or a reservation.
    pub(crate) fn holder(&self, claim: Claim, site: Site) -> Entry {
        Entry(self.origin.map(|_| {
            let (id, since) = (self.id(), Instant::now());
            registry::lock(id).insert(id, Record { state: State::Holding, claim, site, since })
        }))
    }
}

impl Drop for Primitive {
    fn drop(&mut self) {
        let id = PrimitiveId(*self.id.get_mut());
        if id.0 != 0 {
            registry::lock(id).remove_primitive(id);
        }
    }
}

/// Owns the record of one waiter or holder, and removes it on drop.
pub(crate) struct Entry(Option<RecordId>);

impl Entry {
    pub(crate) const NONE: Self = Self(None);

    pub(crate) fn id(&self) -> EntryId {
        EntryId(self.0)
    }

    pub(crate) fn set_claim(&mut self, claim: Claim) {
        if let Some(id) = self.0 {
            registry::lock(id.primitive).update(id, |record| record.claim = claim);
        }
    }

    /// Divides a holder in two, of the same site and age.
    pub(crate) fn split(&mut self, kept: Claim, given: Claim) -> Self {
        Self(self.0.and_then(|id| {
            let mut shard = registry::lock(id.primitive);
            let record = shard.update(id, |record| record.claim = kept)?;
            Some(shard.insert(id.primitive, Record { claim: given, ..record }))
        }))
    }

    /// Removes the record now.
    pub(crate) fn end(&mut self) {
        if let Some(id) = self.0.take() {
            registry::lock(id.primitive).remove(id);
        }
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        self.end();
    }
}

/// Names an [`Entry`] to the thread that ends its wait. It may outlive the record.
#[derive(Clone, Copy)]
pub(crate) struct EntryId(Option<RecordId>);

impl EntryId {
    /// A waiter has its verdict. One that is dismissed holds nobody up, so its record goes.
    pub(crate) fn decide(self, is_granted: bool) {
        let Some(id) = self.0 else { return };
        if is_granted {
            let since = Instant::now();
            registry::lock(id.primitive)
                .update(id, |record| *record = Record { state: State::Granted, since, ..*record });
        } else {
            registry::lock(id.primitive).remove(id);
        }
    }
}
