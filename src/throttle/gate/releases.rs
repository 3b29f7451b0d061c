//! Freeing a slot without the lock, while nobody needs to hear of it.

use crate::wait::{QUEUED, Word};

/// How many slots have ever come back that way, as `count << 1 | QUEUED`. The count wraps.
///
/// Whoever takes the gate's lock reads the count, and books what is new. While anyone waits, the word is frozen,
/// and a release takes the lock. A release pairs with the next reading, as the [`Word`] says.
pub(super) struct Releases(Word);

impl Releases {
    pub(super) fn new() -> Self {
        Self(Word::new(0))
    }

    /// Counts a release, unless someone must hear of it.
    #[inline]
    pub(super) fn try_add(&self) -> bool {
        self.0.give(|word| Some(word.wrapping_add(2))).is_ok()
    }

    /// Outside the lock this is only a hint.
    #[inline]
    pub(super) fn is_watched(&self) -> bool {
        self.0.load() & QUEUED != 0
    }

    /// Under the lock.
    #[inline]
    pub(super) fn count(&self) -> usize {
        self.0.load() >> 1
    }

    /// Under the lock: sends every later release to the lock, and returns the count.
    #[inline]
    pub(super) fn watch(&self) -> usize {
        let (Ok(word) | Err(word)) = self.0.take_or_freeze(|_| None);
        word >> 1
    }

    /// Under the lock, with what [`Self::watch`] returned.
    #[inline]
    pub(super) fn stop_watching(&self, count: usize) {
        self.0.publish(count << 1, false);
    }
}
