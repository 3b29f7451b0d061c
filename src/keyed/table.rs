//! The live keys, each with a value and a count of its users.
//!
//! Of a key's own code only `Eq` runs under a shard's lock, before anything has changed.

use std::borrow::ToOwned;
use std::hash::{BuildHasher, Hash, RandomState};
use std::ops::Deref;
use std::sync::Arc;

use hashbrown::HashTable;

use crate::sys::Lock;

/// Enough that threads seldom meet, and that resizing one takes well under a millisecond at a million keys.
const SHARDS: usize = if cfg!(baton_loom) { 1 } else { 64 };

/// A shard always has room for this many, so that a key that comes and goes does not resize it.
const LEAST_ROOM: usize = 3;

/// A shard shrinks once it has this many times the room that it needs. The gap keeps that amortised O(1).
const SPARSE: usize = 8;

pub(super) struct Table<K, V> {
    shards: [Arc<Shard<K, V>>; SHARDS],
    hasher: RandomState,
}

struct Shard<K, V> {
    slots: Lock<HashTable<Slot<K, V>>>,
    /// It stands in for a bound on the `Future` impls, with which a task that joins such a future might not be `Send`.
    is_same: fn(&K, &K) -> bool,
}

struct Slot<K, V> {
    /// A copy, so that resizing follows no pointer.
    hash: u64,
    leases: usize,
    entry: Arc<Entry<K, V>>,
}

/// A key and its value. It holds only its own shard, since one count for the whole table would be contended.
pub(super) struct Entry<K, V> {
    shard: Arc<Shard<K, V>>,
    hash: u64,
    key: K,
    value: V,
}

impl<K: Hash + Eq, V> Table<K, V> {
    pub(super) fn new() -> Self {
        let shard = |_| {
            Arc::new(Shard {
                slots: Lock::new(HashTable::with_capacity(LEAST_ROOM)),
                is_same: K::eq,
            })
        };
        Self { shards: std::array::from_fn(shard), hasher: RandomState::new() }
    }

    /// An entry that is not in the table yet.
    #[inline]
    pub(super) fn entry<Q: Hash + ToOwned<Owned = K> + ?Sized>(
        &self,
        key: &Q,
        value: V,
    ) -> Entry<K, V> {
        let hash = self.hasher.hash_one(key);
        // A shard's own table uses the lowest bits and the highest. On a 32-bit machine those are all in the lower half.
        #[cfg_attr(baton_loom, allow(clippy::modulo_one, reason = "loom has one shard"))]
        let shard = Arc::clone(&self.shards[(hash >> 32) as usize % SHARDS]);
        Entry { shard, hash, key: key.to_owned(), value }
    }
}

impl<K, V> Table<K, V> {
    pub(super) fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.slots.with(|slots| slots.len())).sum()
    }
}

impl<K, V> Entry<K, V> {
    /// Leases the table's entry for this key, which is this one if there was none.
    pub(super) fn enter(self) -> Lease<K, V> {
        let new = Arc::new(self);
        let Entry { shard, hash, key, .. } = &*new;
        let found = shard.slots.with(|slots| {
            let is_same =
                |slot: &Slot<K, V>| slot.hash == *hash && (shard.is_same)(&slot.entry.key, key);
            if let Some(slot) = slots.find_mut(*hash, is_same) {
                slot.leases += 1;
                return Some(Arc::clone(&slot.entry));
            }
            slots.insert_unique(
                *hash,
                Slot { hash: *hash, leases: 1, entry: Arc::clone(&new) },
                |slot| slot.hash,
            );
            None
        });
        let Some(lease) = found.map(Lease) else { return Lease(new) };
        // While the lease is still a local, which a panic in the spare key's destructor would drop.
        drop(new);
        lease
    }
}

/// One use of a key. The last to go takes the key out of the table.
pub(super) struct Lease<K, V>(Arc<Entry<K, V>>);

impl<K, V> Lease<K, V> {
    pub(super) fn key(&self) -> &K {
        &self.0.key
    }

    /// Takes the key out of the table now, so that a newcomer gets a new entry. Other leases keep this one.
    pub(super) fn retire(&self) {
        self.leave(|_| 0);
    }

    /// This lease outlives the slot, so the key is never dropped under the lock.
    fn leave(&self, leases_left: impl FnOnce(usize) -> usize) {
        self.0.shard.slots.with(|slots| {
            let Ok(mut slot) =
                slots.find_entry(self.0.hash, |slot| Arc::ptr_eq(&slot.entry, &self.0))
            else {
                return;
            };
            slot.get_mut().leases = leases_left(slot.get().leases);
            if slot.get().leases == 0 {
                slot.remove();
                if slots.num_buckets() > SPARSE * slots.len() {
                    slots.shrink_to(LEAST_ROOM.max(2 * slots.len()), |slot| slot.hash);
                }
            }
        });
    }
}

impl<K, V> Deref for Lease<K, V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        &self.0.value
    }
}

impl<K, V> Drop for Lease<K, V> {
    fn drop(&mut self) {
        self.leave(|leases| leases - 1);
    }
}
