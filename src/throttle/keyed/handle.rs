//! The keyed throttle that users hold.

use std::borrow::{Borrow, ToOwned};
use std::fmt;
use std::hash::Hash;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use super::table::{KeyTable, Room};
use crate::throttle::acquire::Acquire;
use crate::throttle::builder::ThrottleBuilder;
use crate::throttle::driver::Driver;
use crate::throttle::error::{ConfigError, ThrottleError};
use crate::throttle::handle::Throttle;
use crate::throttle::idle::Idle;
use crate::throttle::permit::ThrottlePermit;
use crate::throttle::request::Request;
use crate::throttle::run::{Run, RunWith};
use crate::throttle::stats::Stats;

/// The same limits for each key, such as a host or a tenant, under an optional shared limit. Clones share everything.
///
/// Each key has its own queue, in order. A request joins the shared throttle's queue only when its key
/// would let it through, so a saturated key holds up no other, and busy keys take turns. The key's and
/// the shared limits are then charged together.
///
/// A key is forgotten once nothing uses it and its rates and pause have run out, and never before. Later
/// calls do that as they go, a few hundred keys at a time. Keys are hashed with std's keyed hash, so they may
/// come from strangers; bound them with [`max_keys`](super::KeyedThrottleBuilder::max_keys). One that goes quiet keeps its
/// memory until [`live_keys`](Self::live_keys) is called. A key whose server has answered in the last two minutes is kept too,
/// unless `max_keys` is reached.
///
/// A key with one bucket is smallest, at about 100 bytes. A window or a second rate adds a few hundred, and so does a key's first
/// wait, pause, settlement or open charge. A key that is adaptive, or is used through an HTTP client, also keeps what it has heard
/// from its server.
///
/// ```
/// use baton_sync::{KeyedThrottle, Rate, Throttle};
///
/// # futures::executor::block_on(async {
/// let hosts = KeyedThrottle::<String>::builder(Throttle::builder().max_concurrent(1))
///     .with_override("cdn.example".to_owned(), Throttle::builder().max_concurrent(16))
///     .shared(Throttle::builder().rate(Rate::per_second(500)).build()?)
///     .build()?;
///
/// let _busy = hosts.acquire("a.example").await?;
/// assert!(hosts.try_acquire("a.example").is_err());
/// assert!(hosts.try_acquire("b.example").is_ok());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # }).unwrap();
/// ```
///
/// # Cancel safety
///
/// As [`Throttle`]'s.
pub struct KeyedThrottle<K>(Arc<Inner<K>>);

struct Inner<K> {
    keys: KeyTable<K>,
    per_key: ThrottleBuilder,
    /// Reserves the right to read keys from several threads at once.
    shares_keys: PhantomData<K>,
}

impl<K: Hash + Eq> KeyedThrottle<K> {
    pub(super) fn new(keys: KeyTable<K>, per_key: ThrottleBuilder) -> Self {
        Self(Arc::new(Inner { keys, per_key, shares_keys: PhantomData }))
    }

    pub(in crate::throttle) fn keys(&self) -> &KeyTable<K> {
        &self.0.keys
    }

    /// [`Throttle::request`] for `key`, which is live for as long as the request or its permit is.
    #[inline]
    #[track_caller]
    pub fn request<Q>(&self, key: &Q) -> Request
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        Request::new(self.0.keys.driver(key, Room::WithinBoundOr(None)))
    }

    /// [`Throttle::acquire`] for `key`.
    #[track_caller]
    pub fn acquire<Q>(&self, key: &Q) -> Acquire
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.request(key).into_future()
    }

    /// [`Throttle::acquire_with_cost`] for `key`.
    #[track_caller]
    pub fn acquire_with_cost<Q>(&self, key: &Q, cost: u64) -> Acquire
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.request(key).cost(cost).into_future()
    }

    /// [`Throttle::try_acquire`] for `key`.
    #[track_caller]
    pub fn try_acquire<Q>(&self, key: &Q) -> Result<ThrottlePermit, ThrottleError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.request(key).try_acquire()
    }

    /// [`Throttle::try_acquire_with_cost`] for `key`.
    #[track_caller]
    pub fn try_acquire_with_cost<Q>(
        &self,
        key: &Q,
        cost: u64,
    ) -> Result<ThrottlePermit, ThrottleError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.request(key).cost(cost).try_acquire()
    }

    /// [`Throttle::run_with`] for `key`.
    #[track_caller]
    pub fn run_with<Q, M: FnOnce() -> F, F: IntoFuture>(
        &self,
        key: &Q,
        make: M,
    ) -> RunWith<M, F::IntoFuture>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.request(key).run_with(make)
    }

    /// [`Throttle::run`] for `key`.
    #[track_caller]
    pub fn run<Q, F: IntoFuture>(&self, key: &Q, future: F) -> Run<F::IntoFuture>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.request(key).run(future)
    }

    /// [`Throttle::estimated_wait`] for `key`, the shared throttle included. It does not make the key live.
    pub fn estimated_wait<Q>(&self, key: &Q, cost: u64) -> Option<Duration>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.trial_request(key).cost(cost).estimated_wait()
    }

    /// A request that is only for estimating, and so does not make its key live.
    pub(in crate::throttle) fn trial_request<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Request
    where
        K: Borrow<Q>,
    {
        Request::new(self.0.keys.driver_or_blank(key))
    }

    /// [`Throttle::pause_for`] for `key` alone. A pause is kept even if that takes the keys past `max_keys`.
    pub fn pause_for<Q>(&self, key: &Q, duration: Duration)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        Throttle(self.0.keys.driver(key, Room::Regardless)).pause_for(duration);
    }

    /// Gives `key` these limits from now on, in place of all that it had. It keeps the usual clock and name.
    ///
    /// What the key has spent counts against them as with [`Throttle::set_rate`], rates and budgets being
    /// matched by their order or name. They outlive the key's being forgotten, until [`reset_limits`](Self::reset_limits).
    pub fn set_limits<Q>(&self, key: &Q, limits: ThrottleBuilder) -> Result<(), ConfigError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let config = self.0.keys.usual().with_settings(limits.settings()?);
        self.0.keys.set_config(key, Some(config));
        Ok(())
    }

    /// Gives `key` the usual limits again, in the way of [`set_limits`](Self::set_limits), and forgets its own.
    pub fn reset_limits<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.0.keys.set_config(key, None);
    }

    /// [`Throttle::resume`] for `key` alone.
    pub fn resume<Q: Hash + Eq + ?Sized>(&self, key: &Q)
    where
        K: Borrow<Q>,
    {
        if let Some(driver) = self.0.keys.live_driver(key) {
            Throttle(driver).resume();
        }
    }

    /// [`Throttle::stats`] for `key`, since it was last forgotten. For a key that is not live, the default.
    pub fn stats<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Stats
    where
        K: Borrow<Q>,
    {
        self.0.keys.live_driver(key).as_deref().map(Driver::stats).unwrap_or_default()
    }

    /// How many requests have been refused with [`TooManyKeys`](ThrottleError::TooManyKeys).
    pub fn refused_keys(&self) -> u64 {
        self.0.keys.refused()
    }

    /// The number of keys that are in use or have not recovered. It forgets the others, in O(keys), and
    /// holds up other callers only for one shard at a time.
    pub fn live_keys(&self) -> usize {
        self.0.keys.sweep_all()
    }

    /// [`Throttle::close`] for every key, present or future. The shared throttle stays open.
    pub fn close(&self) {
        let mut drivers = self.0.keys.close();
        crate::sys::run_to_end(|| drivers.pop().map(|driver| Throttle(driver).close()).is_some());
    }

    /// Whether [`close`](Self::close) has been called.
    pub fn is_closed(&self) -> bool {
        self.0.keys.is_closed()
    }

    /// Waits until each key that is live at this call has been [idle](Throttle::idle). After
    /// [`close`](Self::close), that means all of them at once.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future affects nobody.
    pub fn idle(&self) -> Idle {
        Idle::new(self.0.keys.in_use())
    }
}

impl<K> Clone for KeyedThrottle<K> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<K> fmt::Debug for KeyedThrottle<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shared = self.0.keys.usual().shared().cloned().map(Throttle);
        f.debug_struct("KeyedThrottle")
            .field("per_key", &self.0.per_key)
            .field("shared", &shared)
            .finish_non_exhaustive()
    }
}
