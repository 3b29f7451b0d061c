//! The counting semaphore. The algorithm is in `raw`, and the rest are its public faces.

#![forbid(unsafe_code)]

mod acquire;
#[cfg(feature = "alloc")]
mod all;
mod count;
mod drained;
mod error;
mod permit;
#[cfg(feature = "alloc")]
mod poll;
mod raw;
#[cfg(feature = "timer")]
mod timeout;

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::fmt;
use core::ops::Deref;
#[cfg(feature = "std")]
use std::time::Duration;

pub use acquire::Acquire;
pub(crate) use count::Count;
pub use drained::Drained;
pub use error::{AcquireError, AcquireTimeoutError, TryAcquireError};
pub use permit::{Permit, SemaphorePermit};
use raw::RawSemaphore;
pub(crate) use raw::{BinarySemaphore, Counting, One, check_limit};
#[cfg(feature = "timer")]
pub use timeout::AcquireTimeout;
#[cfg(feature = "alloc")]
pub use {
    all::{AcquireAll, acquire_all},
    permit::OwnedSemaphorePermit,
    poll::PollSemaphore,
};

#[cfg(feature = "std")]
use crate::blocking::{block_on, block_on_timeout};
use crate::diagnostics::{Entry, Kind, Origin, Primitive, Site};
use crate::sys::const_fn;

/// A fair counting semaphore.
///
/// Waiters are served in the order of their first polls. Nobody overtakes one: not
/// [`try_acquire`](Self::try_acquire), not a smaller request, and not the task that has just released.
///
/// That order has two costs:
///
/// - A request for more than the capacity waits until that has grown, with everyone behind it. For weights, use
///   [`acquire_clamped`](Self::acquire_clamped).
/// - A future that is kept but no longer polled is still granted permits in its turn, and holds them.
///   Drop it, or move it to a task of its own.
///
/// ```
/// use baton_sync::Semaphore;
///
/// static OPEN_FILES: Semaphore = Semaphore::new(2);
///
/// # futures::executor::block_on(async {
/// let first = OPEN_FILES.acquire().await.unwrap();
/// let _second = OPEN_FILES.acquire().await.unwrap();
/// assert!(OPEN_FILES.try_acquire().is_err());
///
/// drop(first);
/// assert_eq!(OPEN_FILES.available_permits(), 1);
/// # });
/// ```
pub struct Semaphore {
    raw: RawSemaphore,
}

impl Semaphore {
    /// The most permits that a semaphore or a permit can hold: `usize::MAX >> 3`.
    pub const MAX_PERMITS: usize = Count::MAX;

    const_fn! {
        /// Creates a semaphore with `permits` free permits.
        ///
        /// # Panics
        ///
        /// If `permits` is above [`MAX_PERMITS`](Self::MAX_PERMITS).
        #[track_caller]
        pub const fn new(permits: usize) -> Self {
            check_limit(permits);
            Self::of(Origin::caller(Kind::Semaphore), permits)
        }
    }

    const_fn! {
        /// `permits` is within the limit.
        #[inline]
        pub(crate) const fn of(origin: Origin, permits: usize) -> Self {
            Self { raw: RawSemaphore::with_permits(permits, permits as i64, Primitive::of(origin, permits)) }
        }
    }

    const_fn! {
        /// [`new`](Self::new), under tokio's name for its `const` form.
        #[track_caller]
        pub const fn const_new(permits: usize) -> Self {
            Self::new(permits)
        }
    }

    /// Waits for one permit. Fails if the semaphore is closed.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future gives up its place in the queue, and nothing else. If it had already been
    /// granted, the permit goes to the next waiter.
    #[inline]
    #[track_caller]
    pub fn acquire(&self) -> Acquire<&Self> {
        self.acquire_many(1)
    }

    /// Waits for `n` permits, all at once. Asking for 0 succeeds at once unless the semaphore is closed.
    ///
    /// # Cancel safety
    ///
    /// As [`acquire`](Self::acquire).
    ///
    /// # Panics
    ///
    /// If `n` is above [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[inline]
    #[track_caller]
    pub fn acquire_many(&self, n: usize) -> Acquire<&Self> {
        Acquire::new(self, n, Site::caller())
    }

    /// Waits for `n` permits, or for the whole [capacity](Self::capacity) if that is less when its turn comes. While the
    /// capacity is 0 it waits. [`num_permits`](Permit::num_permits) says how many it got.
    ///
    /// # Cancel safety
    ///
    /// As [`acquire`](Self::acquire).
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let megabytes = baton_sync::Semaphore::new(64);
    /// assert_eq!(megabytes.acquire_clamped(100).await.unwrap().num_permits(), 64);
    /// # });
    /// ```
    #[track_caller]
    pub fn acquire_clamped(&self, n: usize) -> Acquire<&Self> {
        Acquire::clamped(self, n, Site::caller())
    }

    /// Takes one permit if it is free and nobody is waiting.
    #[inline]
    #[track_caller]
    pub fn try_acquire(&self) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        self.try_acquire_many(1)
    }

    /// Takes `n` permits if they are free and nobody is waiting.
    ///
    /// # Panics
    ///
    /// If `n` is above [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[inline]
    #[track_caller]
    pub fn try_acquire_many(&self, n: usize) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        try_acquire(self, n)
    }

    /// Takes what [`acquire_clamped`](Self::acquire_clamped) would, if that is free and nobody is waiting.
    #[track_caller]
    pub fn try_acquire_clamped(&self, n: usize) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        try_acquire_clamped(self, n)
    }

    /// The permits that exist, free and held together. It is 0 if more have been removed than there were.
    pub fn capacity(&self) -> usize {
        self.raw.capacity_and_held()[0]
    }

    /// The permits that are out, those granted to a future that has not been polled since included. After a shrink that
    /// can be more than the capacity.
    pub fn held_permits(&self) -> usize {
        self.raw.capacity_and_held()[1]
    }

    /// Makes the capacity `n` in one step, whoever else is resizing. With 0 nothing more is granted until it is raised.
    ///
    /// Permits that are out stay valid. If they are more than `n`, nobody is served until enough have come back.
    ///
    /// # Panics
    ///
    /// If `n`, or the excess of held permits, is above [`MAX_PERMITS`](Self::MAX_PERMITS). Nothing changes then.
    #[track_caller]
    pub fn set_capacity(&self, n: usize) {
        check_limit(n);
        self.raw.resize(0, |_, capacity| (n as i64).saturating_sub(capacity));
    }

    /// What [`try_acquire_many`](Self::try_acquire_many) could take now, so 0 while anyone waits.
    /// Closing does not zero it.
    pub fn available_permits(&self) -> usize {
        self.raw.available()
    }

    /// The number of waiters in the queue for permits, in O(1).
    pub fn waiters(&self) -> usize {
        self.raw.waiters()
    }

    /// Adds `n` permits. They pay off any debt first, and then go to waiters.
    ///
    /// # Panics
    ///
    /// If `n`, or the count with `n` added, is above [`MAX_PERMITS`](Self::MAX_PERMITS). Nothing changes then.
    #[track_caller]
    pub fn add_permits(&self, n: usize) {
        check_limit(n);
        self.raw.resize(0, |_, _| n as i64);
    }

    /// Removes up to `n` of the [available](Self::available_permits) permits, and returns how many that was.
    pub fn forget_permits(&self, n: usize) -> usize {
        -self.raw.resize(0, |available, _| -(available.min(n) as i64)) as usize
    }

    /// Removes exactly `n` permits. What is not free now is a debt that returning permits pay first.
    ///
    /// # Panics
    ///
    /// If `n`, or the resulting debt, is above [`MAX_PERMITS`](Self::MAX_PERMITS). Nothing changes then.
    ///
    /// ```
    /// let semaphore = baton_sync::Semaphore::new(3);
    /// let held = semaphore.try_acquire_many(2).unwrap();
    /// semaphore.reduce_permits(2);
    /// drop(held);
    /// assert_eq!(semaphore.available_permits(), 1);
    /// ```
    #[track_caller]
    pub fn reduce_permits(&self, n: usize) {
        check_limit(n);
        self.raw.resize(0, |_, _| -(n as i64));
    }

    /// Closes the semaphore for good.
    ///
    /// Every unfinished acquisition fails, even one that was granted but has not been polled since.
    /// Permits already held stay valid.
    pub fn close(&self) {
        self.raw.close();
    }

    /// Whether [`close`](Self::close) has been called.
    pub fn is_closed(&self) -> bool {
        self.raw.is_closed()
    }

    /// Waits until the semaphore is closed and no permit is [out](Self::held_permits). It holds nobody up meanwhile.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future affects nobody.
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let pool = baton_sync::Semaphore::new(4);
    /// let in_use = pool.acquire().await.unwrap();
    /// pool.close();
    /// futures::join!(pool.drained(), async { drop(in_use) });
    /// # });
    /// ```
    #[track_caller]
    pub fn drained(&self) -> Drained<'_> {
        Drained::new(&self.raw)
    }
}

/// Owned permits, which can move into a spawned task. Each method behaves, cancels and panics like
/// its borrowed twin.
#[cfg(feature = "alloc")]
impl Semaphore {
    /// [`acquire`](Self::acquire) for an owned permit.
    #[inline]
    #[track_caller]
    pub fn acquire_owned(self: Arc<Self>) -> Acquire<Arc<Self>> {
        self.acquire_many_owned(1)
    }

    /// [`acquire_many`](Self::acquire_many) for an owned permit.
    #[inline]
    #[track_caller]
    pub fn acquire_many_owned(self: Arc<Self>, n: usize) -> Acquire<Arc<Self>> {
        Acquire::new(self, n, Site::caller())
    }

    /// [`acquire_clamped`](Self::acquire_clamped) for an owned permit.
    #[track_caller]
    pub fn acquire_clamped_owned(self: Arc<Self>, n: usize) -> Acquire<Arc<Self>> {
        Acquire::clamped(self, n, Site::caller())
    }

    /// [`try_acquire_clamped`](Self::try_acquire_clamped) for an owned permit.
    #[track_caller]
    pub fn try_acquire_clamped_owned(
        self: Arc<Self>,
        n: usize,
    ) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        try_acquire_clamped(self, n)
    }

    /// [`try_acquire`](Self::try_acquire) for an owned permit.
    #[inline]
    #[track_caller]
    pub fn try_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        self.try_acquire_many_owned(1)
    }

    /// [`try_acquire_many`](Self::try_acquire_many) for an owned permit.
    #[inline]
    #[track_caller]
    pub fn try_acquire_many_owned(
        self: Arc<Self>,
        n: usize,
    ) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        try_acquire(self, n)
    }
}

/// For plain threads, which share one queue with tasks. Each method panics where its async twin does.
///
/// Do not call these from async code: they cannot tell, and stall the executor's thread.
#[cfg(feature = "std")]
impl Semaphore {
    /// [`acquire`](Self::acquire), blocking the thread.
    #[track_caller]
    pub fn blocking_acquire(&self) -> Result<SemaphorePermit<'_>, AcquireError> {
        block_on(self.acquire())
    }

    /// [`acquire_many`](Self::acquire_many), blocking the thread.
    #[track_caller]
    pub fn blocking_acquire_many(&self, n: usize) -> Result<SemaphorePermit<'_>, AcquireError> {
        block_on(self.acquire_many(n))
    }

    /// [`acquire_owned`](Self::acquire_owned), blocking the thread.
    #[track_caller]
    pub fn blocking_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, AcquireError> {
        block_on(self.acquire_owned())
    }

    /// [`acquire_many_owned`](Self::acquire_many_owned), blocking the thread.
    #[track_caller]
    pub fn blocking_acquire_many_owned(
        self: Arc<Self>,
        n: usize,
    ) -> Result<OwnedSemaphorePermit, AcquireError> {
        block_on(self.acquire_many_owned(n))
    }

    /// [`acquire`](Self::acquire), blocking the thread for at most `timeout`.
    #[track_caller]
    pub fn blocking_acquire_timeout(
        &self,
        timeout: Duration,
    ) -> Result<SemaphorePermit<'_>, AcquireTimeoutError> {
        self.blocking_acquire_many_timeout(1, timeout)
    }

    /// [`acquire_many`](Self::acquire_many), blocking the thread for at most `timeout`.
    #[track_caller]
    pub fn blocking_acquire_many_timeout(
        &self,
        n: usize,
        timeout: Duration,
    ) -> Result<SemaphorePermit<'_>, AcquireTimeoutError> {
        Ok(block_on_timeout(self.acquire_many(n), timeout)
            .ok_or(AcquireTimeoutError::TimedOut)??)
    }
}

#[inline]
#[track_caller]
pub(crate) fn try_acquire<S: Deref<Target = Semaphore>>(
    semaphore: S,
    permits: usize,
) -> Result<Permit<S>, TryAcquireError> {
    check_limit(permits);
    semaphore.raw.try_acquire(permits)?;
    Ok(Permit::new(semaphore, permits, Entry::caller()))
}

#[track_caller]
fn try_acquire_clamped<S: Deref<Target = Semaphore>>(
    semaphore: S,
    most: usize,
) -> Result<Permit<S>, TryAcquireError> {
    let permits = semaphore.raw.try_acquire_clamped(most.min(Semaphore::MAX_PERMITS))?;
    Ok(Permit::new(semaphore, permits, Entry::caller()))
}

// Not in `timeout`, because the reference lists a submodule's methods first.
#[cfg(feature = "timer")]
impl Semaphore {
    /// Waits for one permit for at most `timeout`, counted from the first poll.
    ///
    /// The time is real, and does not follow `tokio::time::pause`. For `TokioClock`, which does, or for an owned
    /// permit, wrap the plain future in [`time::timeout`](crate::time::timeout).
    ///
    /// # Cancel safety
    ///
    /// As [`acquire`](Self::acquire). Timing out gives up the place in the queue.
    #[track_caller]
    pub fn acquire_timeout(&self, timeout: Duration) -> AcquireTimeout<'_> {
        self.acquire_many_timeout(1, timeout)
    }

    /// [`acquire_timeout`](Self::acquire_timeout) for `n` permits.
    ///
    /// # Panics
    ///
    /// If `n` is above [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[track_caller]
    pub fn acquire_many_timeout(&self, n: usize, timeout: Duration) -> AcquireTimeout<'_> {
        AcquireTimeout {
            inner: crate::time::timeout(crate::time::SystemClock, timeout, self.acquire_many(n)),
        }
    }
}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Semaphore").field("permits", &self.available_permits()).finish()
    }
}
