//! A semaphore for each key.

use std::borrow::{Borrow, ToOwned};
use std::fmt;
use std::hash::Hash;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::Deferred;
use super::table::{Entry, Lease, Table};
use crate::diagnostics::{Kind, Origin, Site};
use crate::semaphore::{Acquire, Permit, Semaphore, TryAcquireError, check_limit, try_acquire};
use crate::wait::named_future;

/// A fair semaphore for each key, such as a user or a host. Clones share their keys.
///
/// A key exists exactly while someone holds a permit of it or waits for one, and its memory then goes.
///
/// ```
/// use baton_sync::KeyedSemaphore;
///
/// # futures::executor::block_on(async {
/// let uploads = KeyedSemaphore::<String>::new(1);
/// let permit = uploads.acquire("ada").await;
/// assert!(uploads.try_acquire("ada").is_err() && uploads.try_acquire("grace").is_ok());
/// drop(permit);
/// assert_eq!(uploads.live_keys(), 0);
/// # });
/// ```
pub struct KeyedSemaphore<K> {
    table: Arc<Table<K, Semaphore>>,
    permits: usize,
    origin: Origin,
}

impl<K: Hash + Eq> KeyedSemaphore<K> {
    /// Creates one with that many permits for each key.
    ///
    /// # Panics
    ///
    /// If `permits_for_each_key` is 0 or above [`Semaphore::MAX_PERMITS`].
    #[track_caller]
    pub fn new(permits_for_each_key: usize) -> Self {
        assert!(permits_for_each_key > 0, "a keyed semaphore needs at least 1 permit for each key");
        check_limit(permits_for_each_key);
        Self::of(Origin::caller(Kind::KeyedSemaphore), permits_for_each_key)
    }

    pub(super) fn of(origin: Origin, permits: usize) -> Self {
        Self { table: Arc::new(Table::new()), permits, origin }
    }

    /// Waits for a permit of `key`. The future has its own copy of the key, and borrows nothing.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future gives up its place in the key's queue, and passes on a permit that was granted to it.
    #[track_caller]
    pub fn acquire<Q>(&self, key: &Q) -> KeyedAcquire<K>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let entry = self.table.entry(key, Semaphore::of(self.origin, self.permits));
        KeyedAcquire { acquire: Deferred::new((entry, Site::caller())) }
    }

    /// Takes a permit of `key` if one is free and nobody is waiting for it. The error is never `Closed`.
    #[track_caller]
    pub fn try_acquire<Q>(&self, key: &Q) -> Result<KeyedSemaphorePermit<K>, TryAcquireError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let lease = self.table.entry(key, Semaphore::of(self.origin, self.permits)).enter();
        try_acquire(lease, 1).map(KeyedSemaphorePermit)
    }
}

impl<K> KeyedSemaphore<K> {
    /// The number of keys that someone holds or waits for.
    pub fn live_keys(&self) -> usize {
        self.table.len()
    }
}

impl<K> Clone for KeyedSemaphore<K> {
    fn clone(&self) -> Self {
        Self { table: Arc::clone(&self.table), ..*self }
    }
}

impl<K> fmt::Debug for KeyedSemaphore<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedSemaphore")
            .field("live_keys", &self.live_keys())
            .finish_non_exhaustive()
    }
}

/// A permit of one key of a [`KeyedSemaphore`], returned on drop.
#[must_use = "if unused the permit is returned at once"]
#[clippy::has_significant_drop]
pub struct KeyedSemaphorePermit<K>(Permit<Lease<K, Semaphore>>);

impl<K> KeyedSemaphorePermit<K> {
    /// The key that it is for.
    pub fn key(&self) -> &K {
        self.0.semaphore.key()
    }
}

/// It leaves the key out, which may be a secret.
impl<K> fmt::Debug for KeyedSemaphorePermit<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedSemaphorePermit").finish_non_exhaustive()
    }
}

pin_project! {
    /// The future of [`KeyedSemaphore::acquire`].
    #[must_use = "futures do nothing unless polled"]
    pub struct KeyedAcquire<K> {
        #[pin]
        acquire: Deferred<(Entry<K, Semaphore>, Site), Acquire<Lease<K, Semaphore>>>,
    }
}

named_future!([K] KeyedAcquire<K>, acquire);

impl<K> Future for KeyedAcquire<K> {
    type Output = KeyedSemaphorePermit<K>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let start = |(entry, site): (Entry<K, Semaphore>, _)| Acquire::new(entry.enter(), 1, site);
        let permit = self.project().acquire.poll(start, |acquire| acquire.poll(cx));
        permit.map(|permit| KeyedSemaphorePermit(permit.expect("a key is never closed")))
    }
}
