//! The mutex: a semaphore with one permit, and data.

mod lock;

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::cell::UnsafeCell;
use core::fmt;

pub use lock::Lock;

#[cfg(feature = "std")]
use crate::blocking::block_on;
use crate::diagnostics::{Entry, Kind, Primitive, Site};
use crate::guard::{
    Access, Borrowed, ExclusiveGuard, LockHandle, Mapped, TryLockError, Unlock, data_of, debug_lock,
};
use crate::semaphore::{BinarySemaphore, One};
use crate::sys::const_fn;

/// Holds a [`Mutex`] until dropped. See [`ExclusiveGuard`] for `map` and `try_map`.
pub type MutexGuard<'a, T> = ExclusiveGuard<&'a Mutex<T>, T>;

/// A [`MutexGuard`] that was narrowed to a part of the data.
pub type MappedMutexGuard<'a, T> = ExclusiveGuard<Borrowed<'a, RawMutex, T>, T, Mapped>;

/// A [`MutexGuard`] that keeps its mutex alive.
#[cfg(feature = "alloc")]
pub type OwnedMutexGuard<T> = ExclusiveGuard<Arc<Mutex<T>>, T>;

/// An [`OwnedMutexGuard`] that was narrowed to a `U` within the data.
#[cfg(feature = "alloc")]
pub type OwnedMappedMutexGuard<T, U = T> = ExclusiveGuard<Arc<Mutex<T>>, U, Mapped>;

/// A fair lock whose guard can be held across an `.await`.
///
/// Waiters get it in the order of their first polls, and there is no poisoning. If you never await
/// while holding it, `std::sync::Mutex` is faster under contention, because it lets a running thread
/// overtake sleeping ones.
///
/// ```
/// use baton_sync::Mutex;
///
/// static VISITS: Mutex<u32> = Mutex::new(0);
///
/// # futures::executor::block_on(async {
/// *VISITS.lock().await += 1;
/// assert_eq!(*VISITS.lock().await, 1);
/// # });
/// ```
pub struct Mutex<T: ?Sized> {
    raw: RawMutex,
    data: UnsafeCell<T>,
}

// SAFETY: one guard at a time reaches the data, so sharing the mutex only sends the data.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

/// A [`Mutex`] without its data. It appears only in the type of [`MappedMutexGuard`].
#[derive(Debug)]
pub struct RawMutex(BinarySemaphore);

impl<T> Mutex<T> {
    const_fn! {
        /// Creates an unlocked mutex.
        #[track_caller]
        pub const fn new(value: T) -> Self {
            let raw = BinarySemaphore::with_permits(1, One, Primitive::new(Kind::Mutex, 1));
            Self { raw: RawMutex(raw), data: UnsafeCell::new(value) }
        }
    }

    const_fn! {
        /// [`new`](Self::new), under tokio's name for its `const` form.
        #[track_caller]
        pub const fn const_new(value: T) -> Self {
            Self::new(value)
        }
    }

    /// Returns the data.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future gives up its place in the queue, and nothing else. If it had already been
    /// given the lock, the next waiter gets it.
    #[inline]
    #[track_caller]
    pub fn lock(&self) -> Lock<&Self> {
        Lock::new(self, Site::caller())
    }

    /// Takes the lock if it is free.
    #[inline]
    #[track_caller]
    pub fn try_lock(&self) -> Result<MutexGuard<'_, T>, TryLockError> {
        try_lock(self)
    }

    /// [`lock`](Self::lock), blocking the thread. Do not call it from async code.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_lock(&self) -> MutexGuard<'_, T> {
        block_on(self.lock())
    }

    /// [`lock`](Self::lock) for an owned guard, and as cancel-safe.
    #[cfg(feature = "alloc")]
    #[inline]
    #[track_caller]
    pub fn lock_owned(self: Arc<Self>) -> Lock<Arc<Self>> {
        Lock::new(self, Site::caller())
    }

    /// [`try_lock`](Self::try_lock) for an owned guard.
    #[cfg(feature = "alloc")]
    #[inline]
    #[track_caller]
    pub fn try_lock_owned(self: Arc<Self>) -> Result<OwnedMutexGuard<T>, TryLockError> {
        try_lock(self)
    }

    /// [`blocking_lock`](Self::blocking_lock) for an owned guard.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_lock_owned(self: Arc<Self>) -> OwnedMutexGuard<T> {
        block_on(self.lock_owned())
    }

    /// The number of waiters in the queue, in O(1).
    pub fn waiters(&self) -> usize {
        self.raw.0.waiters()
    }

    /// Reaches the data without locking, which the exclusive borrow makes needless.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }
}

#[inline]
#[track_caller]
fn try_lock<H: LockHandle<Target = Mutex<T>>, T: ?Sized>(
    mutex: H,
) -> Result<ExclusiveGuard<H, T>, TryLockError> {
    mutex.raw.0.try_acquire(1).map_err(|_| TryLockError(()))?;
    // SAFETY: the one permit has just been taken.
    Ok(unsafe { guard(mutex, Entry::caller()) })
}

/// # Safety
/// The caller has the mutex's one permit, and hands it over.
#[inline]
unsafe fn guard<H: LockHandle<Target = Mutex<T>>, T: ?Sized>(
    mutex: H,
    entry: Entry,
) -> ExclusiveGuard<H, T> {
    let data = data_of(&mutex.data);
    // SAFETY: as the caller promises.
    unsafe { ExclusiveGuard::new(mutex, data, entry) }
}

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    /// The mutex that is held.
    pub fn mutex(this: &Self) -> &'a Mutex<T> {
        Self::handle(this)
    }
}

#[cfg(feature = "alloc")]
impl<T: ?Sized> OwnedMutexGuard<T> {
    /// The mutex that is held.
    pub fn mutex(this: &Self) -> &Arc<Mutex<T>> {
        Self::handle(this)
    }
}

impl Unlock for RawMutex {
    type Data = ();
    type Raw = Self;

    #[inline]
    fn raw(&self) -> &Self {
        self
    }

    #[inline]
    fn primitive(raw: &Self) -> &Primitive {
        &raw.0.primitive
    }

    #[inline]
    unsafe fn unlock(raw: &Self, _: Access) {
        raw.0.release(1);
    }
}

impl<T: ?Sized> Unlock for Mutex<T> {
    type Data = T;
    type Raw = RawMutex;

    #[inline]
    fn raw(&self) -> &RawMutex {
        &self.raw
    }
}

impl<T: Default> Default for Mutex<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Mutex<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_lock("Mutex", self.try_lock(), f)
    }
}
