use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_sync::{KeyedThrottle, Rate, Throttle};

use crate::support::{Executor, Gauge, give_up_after, yield_now};

on_every_executor!(
    the_default_clock_wakes_a_backlog,
    keyed_and_shared_limits_hold_under_cancellation
);

async fn the_default_clock_wakes_a_backlog(executor: Executor) {
    let period = Duration::from_millis(2);
    let (throttle, start) =
        (Throttle::builder().rate(Rate::new(5, period)).build().unwrap(), Instant::now());
    let results = executor.spawn_each(20, |id| throttle.run(async move { id })).await;
    assert!(results.into_iter().eq((0..20).map(Ok)));
    assert!(start.elapsed() >= 3 * period);
}

async fn keyed_and_shared_limits_hold_under_cancellation(executor: Executor) {
    let shared = Throttle::builder().max_concurrent(3).build().unwrap();
    let keys = KeyedThrottle::builder(Throttle::builder().max_concurrent(2))
        .shared(shared.clone())
        .build()
        .unwrap();
    let gauges = Arc::new(<[Gauge; 4]>::default());
    let worker = |id: usize| {
        let (keys, gauges, key) = (keys.clone(), Arc::clone(&gauges), id % 3);
        async move {
            for round in 0..100 {
                drop(give_up_after(round % 4, keys.acquire(&key)).await);
                let _permit = keys.acquire(&key).await.unwrap();
                let _in_use = (gauges[key].add(1), gauges[3].add(1));
                yield_now().await;
            }
        }
    };
    executor.spawn_each(12, worker).await;
    shared.idle().await;
    assert!(gauges.iter().zip([2, 2, 2, 3]).all(|(gauge, limit)| gauge.peak() <= limit));
    assert_eq!(keys.live_keys(), 0);
}
