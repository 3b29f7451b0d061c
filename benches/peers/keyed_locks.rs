//! The keyed mutex beside `lockable`, and beside the map of mutexes that people write by hand.

use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use baton_sync::KeyedMutex;
use futures::FutureExt;
use lockable::LockPool;

use crate::allocator::live_bytes;
use crate::loads::Workers::Threads;
use crate::locks::for_each;
use crate::row::{Load, Named, OURS, median};
use crate::table::Table;

trait KeyedLock: Named + Default + Send + Sync + 'static {
    fn guard(&self, key: u64) -> impl Future<Output = impl Send> + Send;
}

impl Named for KeyedMutex<u64> {
    const NAME: &str = OURS;
}

impl KeyedLock for KeyedMutex<u64> {
    fn guard(&self, key: u64) -> impl Future<Output = impl Send> + Send {
        self.lock(&key)
    }
}

impl Named for LockPool<u64> {
    const NAME: &str = "lockable";
}

impl KeyedLock for LockPool<u64> {
    fn guard(&self, key: u64) -> impl Future<Output = impl Send> + Send {
        self.async_lock(key)
    }
}

/// It never removes a key, which spares it work that the others do.
#[derive(Default)]
struct ByHand(Mutex<HashMap<u64, Arc<tokio::sync::Mutex<()>>>>);

impl Named for ByHand {
    const NAME: &str = "tokio";
}

impl KeyedLock for ByHand {
    fn guard(&self, key: u64) -> impl Future<Output = impl Send> + Send {
        Arc::clone(self.0.lock().unwrap().entry(key).or_default()).lock_owned()
    }
}

/// Two threads lock and unlock keys at random.
pub fn at_random(keys: usize) -> Vec<(&'static str, Load)> {
    fn load<L: KeyedLock>(keys: usize) -> Load {
        Box::new(move |operations| {
            let shared =
                Arc::new((L::default(), Vec::from_iter((0..keys).map(|_| AtomicBool::new(false)))));
            let seeds = std::cell::Cell::new(0);
            Threads.share(2, operations, &shared, |shared, each| {
                let mut random = fastrand::Rng::with_seed(seeds.replace(seeds.get() + 1));
                async move {
                    for _ in 0..each {
                        let key = random.usize(..keys);
                        let _guard = shared.0.guard(key as u64).await;
                        assert!(!shared.1[key].load(Relaxed), "two hold one key");
                        [true, false]
                            .into_iter()
                            .for_each(|is_held| shared.1[key].store(is_held, Relaxed));
                    }
                    each
                }
            })
        })
    }
    for_each!([KeyedMutex<u64>, ByHand, LockPool<u64>] load(keys))
}

/// One thread locks a million keys, and then unlocks them all.
pub fn million() -> Table {
    const KEYS: usize = 1_000_000;
    fn once<L: KeyedLock>() -> [f64; 3] {
        let (locks, mut guards, mut slowest) =
            (L::default(), Vec::with_capacity(KEYS), Duration::ZERO);
        let (before, mut full) = (live_bytes(), 0);
        for call in 0..2 * KEYS {
            let start = Instant::now();
            match call {
                ..KEYS => guards.push(locks.guard(call as u64).now_or_never().unwrap()),
                _ => drop(guards.pop()),
            }
            (slowest, full) = (slowest.max(start.elapsed()), full.max(live_bytes() - before));
        }
        [
            full as f64 / KEYS as f64,
            (live_bytes() - before) as f64 / 1e6,
            slowest.as_secs_f64() * 1e3,
        ]
    }
    fn medians<L: KeyedLock>() -> [String; 3] {
        let runs = [(); 5].map(|()| once::<L>());
        [0, 1, 2].map(|figure| format!("{:.1}", median(runs.map(|run| run[figure]))))
    }
    let mut table = Table::new(["contender", "bytes a key", "MB left", "slowest call, ms"]);
    for (name, [bytes, left, slowest]) in
        for_each!([KeyedMutex<u64>, ByHand, LockPool<u64>] medians())
    {
        table.push([name.to_owned(), bytes, left, slowest]);
    }
    table
}
