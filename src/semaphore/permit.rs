//! Permits, borrowed and owned.

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::ops::Deref;
use core::{fmt, mem, ptr};

use super::Semaphore;
use super::raw::check_limit;
use crate::diagnostics::{Claim, Entry};

/// Permits from a borrowed [`Semaphore`], returned to it on drop. The methods are [`Permit`]'s.
pub type SemaphorePermit<'a> = Permit<&'a Semaphore>;

/// Permits that keep their [`Semaphore`] alive, returned to it on drop. The methods are [`Permit`]'s.
#[cfg(feature = "alloc")]
pub type OwnedSemaphorePermit = Permit<Arc<Semaphore>>;

/// Some permits of the semaphore behind the handle `S`, returned to it on drop.
///
/// # Panics
///
/// Dropping panics, and changes nothing, if [`Semaphore::add_permits`] has meanwhile filled the
/// semaphore so far that these permits would take it past [`Semaphore::MAX_PERMITS`].
#[must_use = "if unused the permits are returned at once"]
#[clippy::has_significant_drop]
pub struct Permit<S: Deref<Target = Semaphore>> {
    pub(crate) semaphore: S,
    permits: usize,
    entry: Entry,
}

impl<S: Deref<Target = Semaphore>> Permit<S> {
    /// Takes over permits that have been acquired.
    #[inline]
    pub(super) fn new(semaphore: S, permits: usize, entry: Entry) -> Self {
        let entry = semaphore.raw.primitive.hold(entry, Claim::Permits(permits));
        Self { semaphore, permits, entry }
    }

    /// The number of permits held.
    pub fn num_permits(&self) -> usize {
        self.permits
    }

    /// Drops the permits without returning them, so the capacity is that much lower.
    pub fn forget(mut self) {
        self.semaphore.raw.resize(mem::take(&mut self.permits), |_, _| 0);
    }

    /// Takes over the permits of `other`.
    ///
    /// # Panics
    ///
    /// If `other` is from another semaphore, or the sum is above [`Semaphore::MAX_PERMITS`].
    /// `self` is then unchanged, and `other` returns its permits.
    #[track_caller]
    pub fn merge(&mut self, mut other: Self) {
        assert!(
            ptr::eq::<Semaphore>(&*self.semaphore, &*other.semaphore),
            "merging permits from different semaphore instances"
        );
        check_limit(self.permits + other.permits);
        self.permits += mem::take(&mut other.permits);
        self.entry =
            self.semaphore.raw.primitive.hold(self.entry.take(), Claim::Permits(self.permits));
    }

    /// Moves `n` of the permits into a new value. Returns `None` if fewer are held.
    pub fn split(&mut self, n: usize) -> Option<Self>
    where
        S: Clone,
    {
        self.permits = self.permits.checked_sub(n)?;
        let (kept, given) = (Claim::Permits(self.permits), Claim::Permits(n));
        let entry = self.semaphore.raw.primitive.split(&mut self.entry, kept, given);
        Some(Self { semaphore: self.semaphore.clone(), permits: n, entry })
    }

    fn debug_as(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct(name).field("sem", &*self.semaphore).field("permits", &self.permits).finish()
    }
}

impl<'a> SemaphorePermit<'a> {
    /// The semaphore that the permits are from.
    pub fn semaphore(&self) -> &'a Semaphore {
        self.semaphore
    }
}

#[cfg(feature = "alloc")]
impl OwnedSemaphorePermit {
    /// The semaphore that the permits are from.
    pub fn semaphore(&self) -> &Arc<Semaphore> {
        &self.semaphore
    }
}

impl<S: Deref<Target = Semaphore>> Drop for Permit<S> {
    #[inline]
    fn drop(&mut self) {
        let semaphore = &self.semaphore.raw;
        semaphore.primitive.end(&mut self.entry);
        if self.permits > 0 {
            semaphore.release(self.permits);
        }
    }
}

impl fmt::Debug for SemaphorePermit<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.debug_as("SemaphorePermit", f)
    }
}

#[cfg(feature = "alloc")]
impl fmt::Debug for OwnedSemaphorePermit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.debug_as("OwnedSemaphorePermit", f)
    }
}
