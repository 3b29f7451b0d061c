//! The reader-writer lock. The rule for who goes next is in `baton`.

mod baton;
mod futures;
mod guards;
mod raw;

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::cell::UnsafeCell;
use core::fmt;

pub use baton::RwLockPolicy;
use baton::{Baton, MAX_READERS, Want};
#[cfg(feature = "alloc")]
pub use guards::{
    OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockUpgradableReadGuard,
    OwnedRwLockWriteGuard,
};
pub use guards::{
    RwLockMappedWriteGuard, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard,
};
use guards::{read_guard, upgradable_guard, write_guard};
pub use raw::RawRwLock;

pub use self::futures::{Read, UpgradableRead, Upgrade, Write};
#[cfg(feature = "std")]
use crate::blocking::block_on;
use crate::diagnostics::Entry;
use crate::guard::{TryLockError, debug_lock};
use crate::sys::const_fn;

/// A lock for many readers or one writer, whose guards can be held across an `.await`.
///
/// Whoever releases it decides who is next, by the [`RwLockPolicy`], and makes them the owner before
/// waking them. A woken task never competes for it again. There is no poisoning.
///
/// Under the default policy a reader queues behind a waiting writer, so a task that reads again while
/// it holds a read guard can deadlock. [`RwLockPolicy::PreferReaders`] allows that.
///
/// # Cancel safety
///
/// Dropping any of its futures gives up the place in the queue, or passes on a lock that was already
/// granted. Whoever waited only because of it goes at once.
///
/// ```
/// use baton_sync::RwLock;
///
/// # futures::executor::block_on(async {
/// let cache = RwLock::new(None);
///
/// let entry = cache.upgradable_read().await;
/// if entry.is_none() {
///     // No writer can get in between the check and the write.
///     *entry.upgrade().await = Some(42);
/// }
///
/// let (one, other) = (cache.read().await, cache.read().await);
/// assert_eq!((*one, *other), (Some(42), Some(42)));
/// # });
/// ```
pub struct RwLock<T: ?Sized> {
    raw: RawRwLock,
    data: UnsafeCell<T>,
}

// SAFETY: readers on several threads share `&T`, and a writer on any thread can move the data out.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

impl<T> RwLock<T> {
    const_fn! {
        /// Creates an unlocked lock with the policy [`RwLockPolicy::Fifo`].
        #[track_caller]
        pub const fn new(value: T) -> Self {
            Self::with_policy(value, RwLockPolicy::Fifo)
        }
    }

    const_fn! {
        /// Creates an unlocked lock with the given policy.
        #[track_caller]
        pub const fn with_policy(value: T, policy: RwLockPolicy) -> Self {
            Self::with_policy_and_max_readers(value, policy, MAX_READERS)
        }
    }

    const_fn! {
        /// Creates an unlocked lock that lets in at most `max_readers` at once, upgradable ones included.
        ///
        /// # Panics
        ///
        /// If `max_readers` is 0 or above `usize::MAX >> 3`.
        #[track_caller]
        pub const fn with_max_readers(value: T, max_readers: usize) -> Self {
            Self::with_policy_and_max_readers(value, RwLockPolicy::Fifo, max_readers)
        }
    }

    const_fn! {
        /// [`with_policy`](Self::with_policy) and [`with_max_readers`](Self::with_max_readers) together.
        ///
        /// # Panics
        ///
        /// If `max_readers` is 0 or above `usize::MAX >> 3`.
        #[track_caller]
        pub const fn with_policy_and_max_readers(value: T, policy: RwLockPolicy, max_readers: usize) -> Self {
            assert!(max_readers != 0, "a RwLock may not be created with 0 readers");
            assert!(max_readers <= MAX_READERS, "a RwLock may not be created with more than usize::MAX >> 3 readers");
            Self { raw: RawRwLock::new(Baton { policy, max_readers }), data: UnsafeCell::new(value) }
        }
    }

    const_fn! {
        /// [`new`](Self::new), under tokio's name for its `const` form.
        #[track_caller]
        pub const fn const_new(value: T) -> Self {
            Self::new(value)
        }
    }

    const_fn! {
        /// [`with_max_readers`](Self::with_max_readers), under tokio's name for its `const` form.
        #[track_caller]
        pub const fn const_with_max_readers(value: T, max_readers: usize) -> Self {
            Self::with_max_readers(value, max_readers)
        }
    }

    /// Returns the data.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits for read access. [Cancel-safe](Self#cancel-safety).
    #[inline]
    #[track_caller]
    pub fn read(&self) -> Read<&Self> {
        Read::new(self)
    }

    /// Waits for read access that can be upgraded. It goes beside plain readers, but not beside
    /// another of its kind. [Cancel-safe](Self#cancel-safety).
    #[inline]
    #[track_caller]
    pub fn upgradable_read(&self) -> UpgradableRead<&Self> {
        UpgradableRead::new(self)
    }

    /// Waits for write access. [Cancel-safe](Self#cancel-safety).
    #[inline]
    #[track_caller]
    pub fn write(&self) -> Write<&Self> {
        Write::new(self)
    }

    /// Takes read access if [`read`](Self::read) would not wait.
    #[inline]
    #[track_caller]
    pub fn try_read(&self) -> Result<RwLockReadGuard<'_, T>, TryLockError> {
        self.try_take(Want::Read)?;
        // SAFETY: the read has just been taken.
        Ok(unsafe { read_guard(self, Entry::caller()) })
    }

    /// Takes upgradable read access if [`upgradable_read`](Self::upgradable_read) would not wait.
    #[inline]
    #[track_caller]
    pub fn try_upgradable_read(&self) -> Result<RwLockUpgradableReadGuard<'_, T>, TryLockError> {
        self.try_take(Want::Upgradable)?;
        // SAFETY: the upgradable read has just been taken.
        Ok(unsafe { upgradable_guard(self, Entry::caller()) })
    }

    /// Takes write access if [`write`](Self::write) would not wait.
    #[inline]
    #[track_caller]
    pub fn try_write(&self) -> Result<RwLockWriteGuard<'_, T>, TryLockError> {
        self.try_take(Want::Write)?;
        // SAFETY: the write has just been taken.
        Ok(unsafe { write_guard(self, Entry::caller()) })
    }

    /// The number of waiters of every kind, in O(1).
    pub fn waiters(&self) -> usize {
        self.raw.waiters()
    }

    /// Reaches the data without locking, which the exclusive borrow makes needless.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    #[inline]
    fn try_take(&self, want: Want) -> Result<(), TryLockError> {
        self.raw.try_take(want).then_some(()).ok_or(TryLockError(()))
    }
}

/// Owned guards, which can move into a spawned task. Each method behaves and cancels like its borrowed twin.
#[cfg(feature = "alloc")]
impl<T: ?Sized> RwLock<T> {
    /// [`read`](Self::read) for an owned guard.
    #[inline]
    #[track_caller]
    pub fn read_owned(self: Arc<Self>) -> Read<Arc<Self>> {
        Read::new(self)
    }

    /// [`upgradable_read`](Self::upgradable_read) for an owned guard.
    #[inline]
    #[track_caller]
    pub fn upgradable_read_owned(self: Arc<Self>) -> UpgradableRead<Arc<Self>> {
        UpgradableRead::new(self)
    }

    /// [`write`](Self::write) for an owned guard.
    #[inline]
    #[track_caller]
    pub fn write_owned(self: Arc<Self>) -> Write<Arc<Self>> {
        Write::new(self)
    }

    /// [`try_read`](Self::try_read) for an owned guard.
    #[track_caller]
    pub fn try_read_owned(self: Arc<Self>) -> Result<OwnedRwLockReadGuard<T>, TryLockError> {
        self.try_take(Want::Read)?;
        // SAFETY: the read has just been taken.
        Ok(unsafe { read_guard(self, Entry::caller()) })
    }

    /// [`try_upgradable_read`](Self::try_upgradable_read) for an owned guard.
    #[track_caller]
    pub fn try_upgradable_read_owned(
        self: Arc<Self>,
    ) -> Result<OwnedRwLockUpgradableReadGuard<T>, TryLockError> {
        self.try_take(Want::Upgradable)?;
        // SAFETY: the upgradable read has just been taken.
        Ok(unsafe { upgradable_guard(self, Entry::caller()) })
    }

    /// [`try_write`](Self::try_write) for an owned guard.
    #[track_caller]
    pub fn try_write_owned(self: Arc<Self>) -> Result<OwnedRwLockWriteGuard<T>, TryLockError> {
        self.try_take(Want::Write)?;
        // SAFETY: the write has just been taken.
        Ok(unsafe { write_guard(self, Entry::caller()) })
    }
}

/// For plain threads. Do not call these from async code: they cannot tell, and stall the executor's thread.
#[cfg(feature = "std")]
impl<T: ?Sized> RwLock<T> {
    /// [`read`](Self::read), blocking the thread.
    #[track_caller]
    pub fn blocking_read(&self) -> RwLockReadGuard<'_, T> {
        block_on(self.read())
    }

    /// [`upgradable_read`](Self::upgradable_read), blocking the thread.
    #[track_caller]
    pub fn blocking_upgradable_read(&self) -> RwLockUpgradableReadGuard<'_, T> {
        block_on(self.upgradable_read())
    }

    /// [`write`](Self::write), blocking the thread.
    #[track_caller]
    pub fn blocking_write(&self) -> RwLockWriteGuard<'_, T> {
        block_on(self.write())
    }

    /// [`read_owned`](Self::read_owned), blocking the thread.
    #[track_caller]
    pub fn blocking_read_owned(self: Arc<Self>) -> OwnedRwLockReadGuard<T> {
        block_on(self.read_owned())
    }

    /// [`write_owned`](Self::write_owned), blocking the thread.
    #[track_caller]
    pub fn blocking_write_owned(self: Arc<Self>) -> OwnedRwLockWriteGuard<T> {
        block_on(self.write_owned())
    }
}

impl<T: Default> Default for RwLock<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for RwLock<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_lock("RwLock", self.try_read(), f)
    }
}
