//! The keyed throttle beside governor's keyed limiter.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_sync::{KeyedThrottle, Rate, Throttle};
use futures::FutureExt;
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};

use crate::allocator::live_bytes;
use crate::loads::Workers::Threads;
use crate::loads::per_operation;
use crate::row::{Load, Named, OURS, median};
use crate::table::Table;

/// A bucket that no load empties, and that refills so slowly that every key stays live.
const BURST: u32 = 1_000_000;

trait Keyed: Named + Send + Sync + 'static {
    fn new() -> Self;
    fn pass(&self, key: u64) -> impl Future<Output = ()> + Send;
    fn keys(&self) -> usize;
}

impl Named for KeyedThrottle<u64> {
    const NAME: &str = OURS;
}

impl Keyed for KeyedThrottle<u64> {
    fn new() -> Self {
        Self::builder(Throttle::builder().rate(Rate::per_minute(1).burst(BURST.into())))
            .build()
            .unwrap()
    }

    async fn pass(&self, key: u64) {
        drop(self.acquire(&key).await.unwrap());
    }

    fn keys(&self) -> usize {
        self.live_keys()
    }
}

impl Named for DefaultKeyedRateLimiter<u64> {
    const NAME: &str = "governor*";
}

impl Keyed for DefaultKeyedRateLimiter<u64> {
    fn new() -> Self {
        RateLimiter::keyed(
            Quota::per_minute(NonZeroU32::MIN).allow_burst(NonZeroU32::new(BURST).unwrap()),
        )
    }

    async fn pass(&self, key: u64) {
        self.until_key_ready(&key).await;
    }

    fn keys(&self) -> usize {
        self.len()
    }
}

/// Two threads call for live keys at random.
pub fn revisits(keys: u64) -> Vec<(&'static str, Load)> {
    fn load<L: Keyed>(keys: u64) -> (&'static str, Load) {
        let run = move |operations| {
            let limiter = Arc::new(L::new());
            (0..keys).for_each(|key| limiter.pass(key).now_or_never().unwrap());
            let seeds = std::cell::Cell::new(0);
            let time = Threads.share(2, operations, &limiter, |limiter, each| {
                let mut random = fastrand::Rng::with_seed(seeds.replace(seeds.get() + 1));
                async move {
                    for _ in 0..each {
                        limiter.pass(random.u64(..keys)).await;
                    }
                    each
                }
            });
            assert_eq!(limiter.keys() as u64, keys, "keys were lost");
            time
        };
        (L::NAME, Box::new(run))
    }
    vec![load::<KeyedThrottle<u64>>(keys), load::<DefaultKeyedRateLimiter<u64>>(keys)]
}

/// Bytes a key, nanoseconds a call, and the slowest call in milliseconds, while keys are added and then revisited.
fn grow<L: Keyed>(keys: u64) -> [f64; 3] {
    let before = live_bytes();
    let limiter = L::new();
    let (start, mut slowest) = (Instant::now(), Duration::ZERO);
    let mut last = start;
    for key in (0..keys).chain(0..keys) {
        limiter.pass(key).now_or_never().unwrap();
        let now = Instant::now();
        slowest = slowest.max(now - std::mem::replace(&mut last, now));
    }
    let bytes = (live_bytes() - before) as f64 / keys as f64;
    assert_eq!(limiter.keys() as u64, keys, "keys were lost");
    [bytes, per_operation(last - start, 2 * keys), slowest.as_secs_f64() * 1e3]
}

pub fn many_keys() -> Table {
    let mut table =
        Table::new(["keys", "contender", "bytes a key", "ns a call", "slowest call, ms"]);
    for (label, keys) in [("100,000", 100_000), ("300,000", 300_000), ("1,000,000", 1_000_000)] {
        let runs = [(); 5].map(|()| {
            [grow::<KeyedThrottle<u64>>(keys), grow::<DefaultKeyedRateLimiter<u64>>(keys)]
        });
        for (index, name) in [OURS, DefaultKeyedRateLimiter::<u64>::NAME].into_iter().enumerate() {
            let [bytes, time, slowest] =
                [0, 1, 2].map(|figure| median(runs.map(|run| run[index][figure])));
            table.push([
                label.into(),
                name.into(),
                format!("{bytes:.0}"),
                format!("{time:.0}"),
                format!("{slowest:.2}"),
            ]);
        }
    }
    table
}
