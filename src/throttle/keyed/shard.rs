//! One share of the keys, under a lock of its own.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashTable;

use crate::throttle::driver::{Config, Driver};

/// Enough that two threads seldom meet, and that at a million keys growing one table takes a fraction of a millisecond.
pub(super) const SHARDS: usize = 256;

/// Which shard a hash belongs to, by bits that the tables do not use.
///
/// The shares are uneven on purpose, the largest twice the smallest. Tables grow by doubling, so even ones would all
/// grow at once and all be half empty afterwards. These grow one by one, and a key's memory stays level.
#[inline]
pub(super) fn shard_of(hash: u64) -> usize {
    const BITS: u32 = 16;
    let x = hash >> 32 & ((1 << BITS) - 1);
    // x·(4 − x)/3 maps 0..1 onto itself, twice as steeply at the start as at the end.
    (((x * ((4 << BITS) - x) / 3) * SHARDS as u64) >> (2 * BITS)) as usize
}

/// Not the internal lock: a key's `Hash`, `Eq`, `Clone` and `Drop` run under it. Neighbours share no cache line.
#[repr(align(128))]
pub(super) struct Shard<K>(Mutex<Tables<K>>);

pub(super) struct Tables<K> {
    pub(super) drivers: Table<K, Driver>,
    /// Of the keys that have limits of their own.
    pub(super) configs: Table<K, Config>,
    pub(super) is_closed: bool,
    /// Calls until one asks the sweeper whether it has work.
    pub(super) calls_until_sweep: u8,
    /// New keys that the sweeper has not been told of.
    pub(super) added: usize,
}

impl<K> Shard<K> {
    pub(super) fn new() -> Self {
        let (drivers, configs) = (Table(HashTable::new()), Table(HashTable::new()));
        Self(Mutex::new(Tables {
            drivers,
            configs,
            is_closed: false,
            calls_until_sweep: 0,
            added: 0,
        }))
    }

    #[inline]
    pub(super) fn lock(&self) -> MutexGuard<'_, Tables<K>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A map that is given each key's hash, which also picked the shard.
pub(super) struct Table<K, V>(pub(super) HashTable<(K, Arc<V>)>);

impl<K: Hash + Eq, V> Table<K, V> {
    #[inline]
    pub(super) fn get<Q: Eq + ?Sized>(&self, hash: u64, key: &Q) -> Option<&Arc<V>>
    where
        K: Borrow<Q>,
    {
        self.0.find(hash, |entry| entry.0.borrow() == key).map(|entry| &entry.1)
    }

    /// `key` must not be there already.
    pub(super) fn insert(&mut self, hash: u64, key: K, value: Arc<V>, hasher: &RandomState) {
        self.0.insert_unique(hash, (key, value), |entry| hasher.hash_one(&entry.0));
    }

    pub(super) fn remove<Q: Eq + ?Sized>(&mut self, hash: u64, key: &Q)
    where
        K: Borrow<Q>,
    {
        if let Ok(entry) = self.0.find_entry(hash, |entry| entry.0.borrow() == key) {
            entry.remove();
        }
    }

    pub(super) fn shrink_if_sparse(&mut self, hasher: &RandomState) {
        if self.0.len() * 8 <= self.0.num_buckets() {
            self.0.shrink_to(self.0.len() * 2, |entry| hasher.hash_one(&entry.0));
        }
    }
}

/// Whether a request or a permit has the driver. Only its table hands out new owners, so under the shard's lock "no" stays true.
pub(super) fn is_in_use(driver: &Arc<Driver>) -> bool {
    Arc::strong_count(driver) > 1
}
