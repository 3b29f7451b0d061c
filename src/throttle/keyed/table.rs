//! The drivers of the keys that are live.

use std::borrow::{Borrow, ToOwned};
use std::boxed::Box;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError};
use std::vec::Vec;

use super::shard::{SHARDS, Shard, Tables, is_in_use, shard_of};
use super::sweep::Sweeper;
use crate::diagnostics::Origin;
use crate::throttle::driver::{Actions, Config, Driver};
use crate::throttle::error::ThrottleError;
use crate::throttle::handle::Throttle;
use crate::throttle::nanos::Nanos;
use crate::{Semaphore, SemaphorePermit};

/// Of the calls for known keys in a shard, one in this many looks at the clock to see whether a sweep is due.
const CALLS_PER_LOOK: u8 = 16;

/// The most keys that a call sweeps past: in passing, and when it needs room under `max_keys`.
const SWEEP: usize = 256;
const SWEEP_FOR_ROOM: usize = 1_024;

/// Whether `max_keys` may turn a new key away.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::throttle) enum Room {
    /// It may, and so may this bound in a table that has no `max_keys`.
    WithinBoundOr(Option<usize>),
    Regardless,
}

/// Locks are waited for in one order: the sweeper's, a shard's, a driver's.
pub(in crate::throttle) struct KeyTable<K> {
    shards: Box<[Shard<K>]>,
    hasher: RandomState,
    usual: Arc<Config>,
    /// A permit for each key that `max_keys` still allows, out of the most there can be if it is not set. Nobody waits for one.
    places: Semaphore,
    max_keys: Option<usize>,
    /// They stand in for the keys that are turned away: once it is closed, and past `max_keys`.
    closed: Throttle,
    full: Throttle,
    /// Boxed, so that a sweep does not disturb the cache lines that every call reads.
    sweeper: Box<Mutex<Sweeper>>,
}

impl<K> KeyTable<K> {
    pub(super) fn usual(&self) -> &Config {
        &self.usual
    }
}

impl<K: Hash + Eq> KeyTable<K> {
    pub(super) fn new(usual: Arc<Config>, max_keys: Option<usize>) -> Self {
        let max_keys = max_keys.map(|bound| bound.min(Semaphore::MAX_PERMITS));
        let [closed, full] = [(); 2].map(|()| Throttle(Driver::new(Arc::clone(&usual))));
        full.0.close(ThrottleError::TooManyKeys);
        Self {
            shards: (0..SHARDS).map(|_| Shard::new()).collect(),
            hasher: RandomState::new(),
            usual,
            places: Semaphore::of(Origin::unreported(), max_keys.unwrap_or(Semaphore::MAX_PERMITS)),
            max_keys,
            closed,
            full,
            sweeper: Box::new(Mutex::new(Sweeper::new())),
        }
    }

    #[inline]
    fn find<Q: Hash + ?Sized>(&self, key: &Q) -> (u64, MutexGuard<'_, Tables<K>>) {
        let hash = self.hasher.hash_one(key);
        (hash, self.shards[shard_of(hash)].lock())
    }

    /// The key's driver, made if need be, or one that refuses.
    #[inline]
    pub(in crate::throttle) fn driver<Q>(&self, key: &Q, room: Room) -> Arc<Driver>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let (hash, mut tables) = self.find(key);
        let Some(driver) = tables.drivers.get(hash, key).filter(|_| !tables.is_closed).cloned()
        else {
            return self.open(hash, tables, key, room);
        };
        match tables.calls_until_sweep.checked_sub(1) {
            Some(calls) => tables.calls_until_sweep = calls,
            None => self.sweep_if_due(hash, tables),
        }
        driver
    }

    #[cold]
    fn open<'a, Q>(
        &'a self,
        hash: u64,
        mut tables: MutexGuard<'a, Tables<K>>,
        key: &Q,
        room: Room,
    ) -> Arc<Driver>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let mut place = self.take_place(room);
        if place.is_none() && !tables.is_closed {
            drop(tables);
            place = self.sweep_for_place(room);
            tables = self.shards[shard_of(hash)].lock();
        }
        // Asked under the shard's lock, so `close` either finds a new driver in the table or prevents it.
        if tables.is_closed {
            return Arc::clone(&self.closed.0);
        }
        if let Some(driver) = tables.drivers.get(hash, key) {
            return Arc::clone(driver);
        }
        if place.is_none() && room != Room::Regardless {
            return Arc::clone(&self.full.0);
        }
        let driver = Driver::new(tables.configs.get(hash, key).unwrap_or(&self.usual).for_key());
        tables.drivers.insert(hash, key.to_owned(), Arc::clone(&driver), &self.hasher);
        tables.added += 1;
        match place {
            Some(place) => place.forget(),
            // A place on credit, which the next key to be forgotten pays for.
            None => self.places.reduce_permits(1),
        }
        self.sweep_if_due(hash, tables);
        driver
    }

    /// A place for one more key, if the bound has one left.
    fn take_place(&self, room: Room) -> Option<SemaphorePermit<'_>> {
        let place = self.places.try_acquire().ok()?;
        match room {
            Room::WithinBoundOr(Some(bound)) if self.max_keys.is_none() => {
                (self.places_taken() <= bound).then_some(place)
            }
            _ => Some(place),
        }
    }

    fn places_taken(&self) -> usize {
        self.max_keys.unwrap_or(Semaphore::MAX_PERMITS) - self.places.available_permits()
    }

    /// Whether the key is live or has limits of its own. Like a request, a call for a new key sweeps in passing.
    pub(in crate::throttle) fn knows(&self, key: &K) -> bool {
        let (hash, tables) = self.find(key);
        let is_known =
            tables.drivers.get(hash, key).is_some() || tables.configs.get(hash, key).is_some();
        if !is_known {
            self.sweep_if_due(hash, tables);
        }
        is_known
    }

    /// The share of `max_keys`, or else of `bound`, that is taken. A full table first looks for room, as for a new key.
    pub(in crate::throttle) fn fullness(&self, bound: Option<usize>) -> Option<f64> {
        let most = self.max_keys.or(bound)?;
        if self.places_taken() >= most && self.sweep_for_place(Room::WithinBoundOr(bound)).is_none()
        {
            return Some(1.0);
        }
        Some(self.places_taken() as f64 / most as f64)
    }

    fn sweep_for_place(&self, room: Room) -> Option<SemaphorePermit<'_>> {
        let (now, mut sweeper) = (self.usual.timeline.now(), self.sweeper());
        // The rest of this round, and then the keys that it had already passed.
        let left = self.sweep(&mut sweeper, now, SWEEP_FOR_ROOM, false);
        self.take_place(room).or_else(|| {
            self.sweep(&mut sweeper, now, left, false);
            self.take_place(room)
        })
    }

    /// If another call is sweeping, that is enough.
    #[cold]
    fn sweep_if_due(&self, hash: u64, mut tables: MutexGuard<'_, Tables<K>>) {
        tables.calls_until_sweep = CALLS_PER_LOOK - 1;
        let mut sweeper = match self.sweeper.try_lock() {
            Ok(sweeper) => sweeper,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return,
        };
        sweeper.count_added(std::mem::take(&mut tables.added));
        drop(tables);
        let now = self.usual.timeline.now();
        if sweeper.is_due(now) {
            self.sweep(&mut sweeper, now, SWEEP, true);
            // Even if this is the only key still called for, the round goes on at its next call.
            self.shards[shard_of(hash)].lock().calls_until_sweep = 0;
        }
    }

    /// Forgets every key that can be, and counts the rest.
    pub(super) fn sweep_all(&self) -> usize {
        let (now, mut sweeper) = (self.usual.timeline.now(), Sweeper::new());
        self.sweep(&mut sweeper, now, usize::MAX, false);
        self.shards.iter().map(|shard| shard.lock().drivers.0.len()).sum()
    }

    /// A key whose server was serving lately is kept for that knowledge alone only if it `keeps_history`.
    fn sweep(&self, sweeper: &mut Sweeper, now: Nanos, most: usize, keeps_history: bool) -> usize {
        let give_place_back = || self.places.add_permits(1);
        sweeper.advance(&self.shards, &self.hasher, now, most, keeps_history, give_place_back)
    }

    fn sweeper(&self) -> MutexGuard<'_, Sweeper> {
        self.sweeper.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn live_driver<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Arc<Driver>>
    where
        K: Borrow<Q>,
    {
        let (hash, tables) = self.find(key);
        tables.drivers.get(hash, key).cloned()
    }

    /// The driver that a request for `key` would meet. If that is a new one, it is not remembered.
    pub(super) fn driver_or_blank<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Arc<Driver>
    where
        K: Borrow<Q>,
    {
        let (hash, tables) = self.find(key);
        match tables.drivers.get(hash, key) {
            _ if tables.is_closed => Arc::clone(&self.closed.0),
            Some(driver) => Arc::clone(driver),
            None => Driver::new(Arc::clone(tables.configs.get(hash, key).unwrap_or(&self.usual))),
        }
    }

    /// For a key that has no limits of its own yet, and is not live.
    pub(super) fn add_config(&self, key: K, config: Arc<Config>) {
        let (hash, mut tables) = self.find(&key);
        tables.configs.insert(hash, key, config, &self.hasher);
    }

    /// Gives a key limits of its own, or with `None` the usual ones, now and whenever it is next live.
    pub(super) fn set_config<Q>(&self, key: &Q, config: Option<Arc<Config>>)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let mut actions = Actions::default();
        let (hash, mut tables) = self.find(key);
        tables.configs.remove(hash, key);
        if let Some(config) = &config {
            tables.configs.insert(hash, key.to_owned(), Arc::clone(config), &self.hasher);
        }
        // Under the shard's lock, so that of two such calls the same one wins in both places.
        if let Some(driver) = tables.drivers.get(hash, key) {
            let settings = &config.as_ref().unwrap_or(&self.usual).settings;
            driver.update_and_recheck_deferred(&mut actions, |engine| engine.set_all(settings));
        }
        drop(tables);
        actions.perform();
    }

    /// Turns every later call away, and returns the drivers that are in use.
    pub(super) fn close(&self) -> Vec<Arc<Driver>> {
        self.closed.close();
        self.shards.iter().for_each(|shard| shard.lock().is_closed = true);
        self.in_use()
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed.is_closed()
    }

    pub(super) fn in_use(&self) -> Vec<Arc<Driver>> {
        let mut in_use = Vec::new();
        for shard in &self.shards {
            let tables = shard.lock();
            in_use.extend(
                tables
                    .drivers
                    .0
                    .iter()
                    .map(|entry| &entry.1)
                    .filter(|driver| is_in_use(driver))
                    .cloned(),
            );
        }
        in_use
    }

    pub(super) fn refused(&self) -> u64 {
        self.full.stats().refused
    }
}
