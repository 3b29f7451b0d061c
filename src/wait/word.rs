//! The atomic word that lets a primitive skip its lock while nobody waits.

use core::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};

use crate::sys::atomic::AtomicUsize;
use crate::sys::{Backoff, const_fn};

/// The bit of a [`Word`] that is set while anyone waits. The others are the primitive's.
pub(crate) const QUEUED: usize = 1;

/// While [`QUEUED`] is clear, anyone may change the word by compare-and-swap. While it is set, the
/// word is frozen for all but the holder of the monitor's lock, who alone sets and clears the bit.
/// So nobody can overtake a waiter, and a hand-off works on a plain value.
///
/// Whatever gives (`Release`: [`Self::give`], [`Self::publish`]) pairs with whatever next takes,
/// freezes or loads the word (`Acquire`).
pub(crate) struct Word(AtomicUsize);

impl Word {
    const_fn! {
        pub(crate) const fn new(value: usize) -> Self {
            Self(AtomicUsize::new(value))
        }
    }

    #[inline]
    pub(crate) fn load(&self) -> usize {
        self.0.load(Acquire)
    }

    /// Applies `change` to take something, unless the word is frozen or `change` declines.
    /// Either way the result holds the value that was found.
    #[inline]
    pub(crate) fn take(&self, change: impl Fn(usize) -> Option<usize>) -> Result<usize, usize> {
        self.update(Acquire, change)
    }

    /// [`Self::take`], for giving something back.
    #[inline]
    pub(crate) fn give(&self, change: impl Fn(usize) -> Option<usize>) -> Result<usize, usize> {
        self.update(Release, change)
    }

    /// [`Self::take`] and [`Self::give`] at once, for a change that may be either.
    #[inline]
    pub(crate) fn exchange(&self, change: impl Fn(usize) -> Option<usize>) -> Result<usize, usize> {
        self.update(AcqRel, change)
    }

    /// Under the lock: [`Self::take`], but a failure leaves the word frozen for a new waiter.
    #[inline]
    pub(crate) fn take_or_freeze(
        &self,
        change: impl Fn(usize) -> Option<usize>,
    ) -> Result<usize, usize> {
        match self.take(|word| change(word).or(Some(word | QUEUED))) {
            Ok(found) if change(found).is_some() => Ok(found),
            Ok(found) | Err(found) => Err(found),
        }
    }

    /// Under the lock, while frozen: stores the word, and thaws it if nobody waits any more.
    #[inline]
    pub(crate) fn publish(&self, word: usize, anyone_waits: bool) {
        self.0.store(word & !QUEUED | usize::from(anyone_waits), Release);
    }

    #[inline]
    fn update(
        &self,
        order: Ordering,
        change: impl Fn(usize) -> Option<usize>,
    ) -> Result<usize, usize> {
        self.attempt(order, &change).unwrap_or_else(|| self.update_contended(order, change))
    }

    #[cold]
    fn update_contended(
        &self,
        order: Ordering,
        change: impl Fn(usize) -> Option<usize>,
    ) -> Result<usize, usize> {
        let mut backoff = Backoff::new();
        loop {
            backoff.pause();
            if let Some(result) = self.attempt(order, &change) {
                return result;
            }
        }
    }

    /// `None` if another thread changed the word first.
    #[inline]
    fn attempt(
        &self,
        order: Ordering,
        change: &impl Fn(usize) -> Option<usize>,
    ) -> Option<Result<usize, usize>> {
        let found = self.load();
        match (found & QUEUED == 0).then(|| change(found)).flatten() {
            Some(changed) => self.0.compare_exchange(found, changed, order, Relaxed).ok().map(Ok),
            None => Some(Err(found)),
        }
    }
}
