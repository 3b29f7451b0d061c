//! The record of every holder. A thread adds to a shard of its own, unless there are more threads than shards.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::record::{Key, PrimitiveId, Record};
use super::slab::{Shard, Slab};

const SHARDS: usize = 64;

static HOLDERS: [Shard<Slab<Record, 32>>; SHARDS] = [const { Shard::new(Slab::new()) }; SHARDS];

#[inline]
pub(super) fn insert(record: Record) -> Option<Key> {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    std::thread_local! {
        static OWN: usize = THREADS.fetch_add(1, Relaxed);
    }
    // It would weigh nothing, so its primitive could not tell that it had been forgotten.
    if record.claim.is_empty() {
        return None;
    }
    let shard = OWN.with(|&thread| thread % SHARDS);
    Some(Key::new(false, HOLDERS[shard].with(|holders| holders.insert(record)), shard as u32))
}

#[inline]
pub(super) fn remove(key: Key) -> Option<Record> {
    HOLDERS[key.tag()].with(|holders| holders.remove(key.index()))
}

/// For a primitive that is dropped after some of its guards were forgotten.
pub(super) fn remove_all(primitive: PrimitiveId) {
    for shard in &HOLDERS {
        shard.with(|holders| holders.remove_where(|record| record.primitive == primitive));
    }
}

pub(super) fn scan<O>(select: &impl Fn(&Record) -> Option<O>) -> impl Iterator<Item = O> {
    HOLDERS.iter().flat_map(move |shard| shard.scan(|holders| holders, select))
}
