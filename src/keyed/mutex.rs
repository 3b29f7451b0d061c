//! A mutex for each key: a keyed semaphore with one permit.

use std::borrow::{Borrow, ToOwned};
use std::fmt;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::{KeyedAcquire, KeyedSemaphore, KeyedSemaphorePermit};
use crate::diagnostics::{Kind, Origin};
use crate::guard::TryLockError;
use crate::wait::named_future;

/// A fair lock for each key, such as an account or a file. It guards the key, and holds no data. Clones share their keys.
///
/// A key exists exactly while someone holds it or waits for it, and its memory then goes.
///
/// ```
/// use baton_sync::KeyedMutex;
///
/// # futures::executor::block_on(async {
/// let accounts = KeyedMutex::new();
/// let _guard = accounts.lock(&7).await;
/// assert!(accounts.try_lock(&7).is_err() && accounts.try_lock(&8).is_ok());
/// # });
/// ```
pub struct KeyedMutex<K>(KeyedSemaphore<K>);

impl<K: Hash + Eq> KeyedMutex<K> {
    /// Creates one with no key locked.
    #[track_caller]
    pub fn new() -> Self {
        Self(KeyedSemaphore::of(Origin::caller(Kind::KeyedMutex), 1))
    }

    /// Waits for the lock of `key`. The future has its own copy of the key, and borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future gives up its place in the key's queue, and passes the lock on if it had been given that.
    #[track_caller]
    pub fn lock<Q>(&self, key: &Q) -> KeyedLock<K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        KeyedLock { acquire: self.0.acquire(key) }
    }

    /// Takes the lock of `key` if it is free.
    #[track_caller]
    pub fn try_lock<Q>(&self, key: &Q) -> Result<KeyedMutexGuard<K>, TryLockError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.0.try_acquire(key).map(KeyedMutexGuard).map_err(|_| TryLockError(()))
    }
}

impl<K> KeyedMutex<K> {
    /// The number of keys that someone holds or waits for.
    pub fn live_keys(&self) -> usize {
        self.0.live_keys()
    }
}

impl<K: Hash + Eq> Default for KeyedMutex<K> {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<K> Clone for KeyedMutex<K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K> fmt::Debug for KeyedMutex<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedMutex").field("live_keys", &self.live_keys()).finish_non_exhaustive()
    }
}

/// Holds one key of a [`KeyedMutex`] until dropped.
#[must_use = "if unused the key is unlocked at once"]
#[clippy::has_significant_drop]
pub struct KeyedMutexGuard<K>(KeyedSemaphorePermit<K>);

impl<K> KeyedMutexGuard<K> {
    /// The key that is held.
    pub fn key(&self) -> &K {
        self.0.key()
    }
}

impl<K> fmt::Debug for KeyedMutexGuard<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedMutexGuard").finish_non_exhaustive()
    }
}

pin_project! {
    /// The future of [`KeyedMutex::lock`].
    #[must_use = "futures do nothing unless polled"]
    pub struct KeyedLock<K> {
        #[pin]
        acquire: KeyedAcquire<K>,
    }
}

named_future!([K] KeyedLock<K>, acquire);

impl<K> Future for KeyedLock<K> {
    type Output = KeyedMutexGuard<K>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().acquire.poll(cx).map(KeyedMutexGuard)
    }
}
