//! A throttle for each key.

use std::borrow::{Borrow, ToOwned};
use std::collections::HashMap;
use std::fmt;
use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::gate::Gate;
use super::keys::Keys;
use super::timeline::Timeline;
use super::{
    Acquire, ConfigError, Idle, Run, Stats, Throttle, ThrottleBuilder, ThrottleError,
    ThrottlePermit, acquire,
};

/// The same limits for each key, such as a host or a tenant, under an optional shared limit. Clones share everything.
///
/// Each key has its own queue, in order. A request joins the shared throttle's queue only when its key
/// would let it through, so a saturated key holds up no other, and busy keys take turns. The key's and
/// the shared limits are then charged together.
///
/// A key is forgotten once nothing uses it and its rates and pause have run out, and never before. Later
/// calls do that as they go, at amortised O(1) each.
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
    settings: KeyedThrottleBuilder<K>,
    timeline: Timeline,
    /// Not the internal lock: a key's `Hash`, `Eq`, `Clone` and `Drop` run under it.
    keys: Mutex<Keys<K>>,
    /// Never waited at. Once closed it stands in for every key, so no new key is remembered.
    stand_in: Arc<Gate>,
}

/// The settings of a [`KeyedThrottle`].
#[derive(Clone, Debug)]
#[must_use]
pub struct KeyedThrottleBuilder<K> {
    per_key: ThrottleBuilder,
    overrides: HashMap<K, ThrottleBuilder>,
    shared: Option<Throttle>,
}

impl<K: Hash + Eq> KeyedThrottleBuilder<K> {
    /// Gives `key` these limits in place of all the usual ones. It keeps the usual clock.
    pub fn with_override(mut self, key: K, limits: ThrottleBuilder) -> Self {
        self.overrides.insert(key, limits);
        self
    }

    /// Makes every request pass `throttle` too. Keep a clone to change it, pause it or read its stats.
    ///
    /// Its queue holds at most one request of each key, so its `max_queue` and `max_wait` apply to those. A
    /// request that waits for its key hears that `throttle` has closed or shrunk when it is next woken, so shut down
    /// through the keyed throttle's own `close` and `idle`.
    pub fn shared(self, throttle: Throttle) -> Self {
        Self { shared: Some(throttle), ..self }
    }

    /// Makes the throttle, or names a setting that is not valid.
    pub fn build(self) -> Result<KeyedThrottle<K>, ConfigError> {
        self.per_key.validate()?;
        self.overrides.values().try_for_each(ThrottleBuilder::validate)?;
        let timeline = self.per_key.timeline()?;
        let stand_in = self.per_key.open_gate(timeline.clone());
        Ok(KeyedThrottle(Arc::new(Inner {
            settings: self,
            timeline,
            keys: Mutex::new(Keys::new()),
            stand_in,
        })))
    }
}

impl<K: Hash + Eq> KeyedThrottle<K> {
    /// Starts from the limits that each key gets, and their clock.
    pub fn builder(per_key: ThrottleBuilder) -> KeyedThrottleBuilder<K> {
        KeyedThrottleBuilder { per_key, overrides: HashMap::new(), shared: None }
    }

    /// [`Throttle::acquire`] for `key`.
    pub fn acquire<Q>(&self, key: &Q) -> Acquire
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.acquire_with_cost(key, 1)
    }

    /// [`Throttle::acquire_with_cost`] for `key`.
    pub fn acquire_with_cost<Q>(&self, key: &Q, cost: u64) -> Acquire
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        Acquire::new(self.gate(key), self.shared().cloned(), cost)
    }

    /// [`Throttle::try_acquire`] for `key`.
    pub fn try_acquire<Q>(&self, key: &Q) -> Result<ThrottlePermit, ThrottleError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.try_acquire_with_cost(key, 1)
    }

    /// [`Throttle::try_acquire_with_cost`] for `key`.
    pub fn try_acquire_with_cost<Q>(
        &self,
        key: &Q,
        cost: u64,
    ) -> Result<ThrottlePermit, ThrottleError>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        acquire::try_acquire(&self.gate(key), self.shared(), cost)
    }

    /// [`Throttle::run`] for `key`.
    pub fn run<Q, F: IntoFuture>(&self, key: &Q, future: F) -> Run<F::IntoFuture>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        Run::new(self.acquire(key), future.into_future())
    }

    /// [`Throttle::pause_for`] for `key` alone.
    pub fn pause_for<Q>(&self, key: &Q, duration: Duration)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        Throttle(self.gate(key)).pause_for(duration);
    }

    /// [`Throttle::stats`] for `key`, since it was last forgotten.
    pub fn stats<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Stats
    where
        K: Borrow<Q>,
    {
        self.keys().get(key).map(Gate::stats).unwrap_or_default()
    }

    /// The number of keys that are in use or have not recovered. It forgets the others, in O(keys).
    pub fn live_keys(&self) -> usize {
        let now = self.0.timeline.now();
        let mut keys = self.keys();
        keys.sweep(now);
        keys.len()
    }

    /// [`Throttle::close`] for every key, present or future. The shared throttle stays open.
    pub fn close(&self) {
        self.0.stand_in.close();
        let mut gates = self.keys().gates();
        crate::sys::run_to_end(|| gates.pop().map(|gate| gate.close()).is_some());
    }

    /// Whether [`close`](Self::close) has been called.
    pub fn is_closed(&self) -> bool {
        self.0.stand_in.is_closed()
    }

    /// Waits until each key that is live at this call has been [idle](Throttle::idle). After
    /// [`close`](Self::close), that means all of them at once.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future affects nobody.
    pub fn idle(&self) -> Idle {
        Idle::new(Arc::clone(&self.0.stand_in), self.keys().gates())
    }

    fn keys(&self) -> MutexGuard<'_, Keys<K>> {
        self.0.keys.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn shared(&self) -> Option<&Arc<Gate>> {
        self.0.settings.shared.as_ref().map(|throttle| &throttle.0)
    }

    fn gate<Q>(&self, key: &Q) -> Arc<Gate>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let Inner { settings, timeline, stand_in, .. } = &*self.0;
        let now = timeline.now();
        let mut keys = self.keys();
        // Asked under the map's lock, so `close` either finds a new gate in the map or prevents it.
        if self.is_closed() {
            return Arc::clone(stand_in);
        }
        keys.get_or_open(key, now, || {
            settings.overrides.get(key).unwrap_or(&settings.per_key).open_gate(timeline.clone())
        })
    }
}

impl<K> Clone for KeyedThrottle<K> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<K> fmt::Debug for KeyedThrottle<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let KeyedThrottleBuilder { per_key, shared, .. } = &self.0.settings;
        f.debug_struct("KeyedThrottle")
            .field("per_key", per_key)
            .field("shared", shared)
            .finish_non_exhaustive()
    }
}
