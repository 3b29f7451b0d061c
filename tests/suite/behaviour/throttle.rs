use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_sync::{Barrier, KeyedThrottle, Rate, Throttle};
use futures::StreamExt;

use crate::support::{Executor, Gauge, give_up_after, yield_now};

on_every_executor!(
    the_default_clock_wakes_a_backlog,
    keyed_and_shared_limits_hold_under_cancellation,
    everyone_who_fits_runs_without_waiting_for_a_turn,
    a_stream_whose_consumer_makes_a_request_of_its_own_does_not_hang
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

/// The first of the backlog is never polled again, and time stands still, so its share never lapses.
async fn everyone_who_fits_runs_without_waiting_for_a_turn(executor: Executor) {
    let clock = baton_sync::time::ManualClock::new();
    let throttle = Throttle::builder().max_concurrent(21).clock(clock).build().unwrap();
    throttle.pause_for(Duration::MAX);
    let _forgotten = crate::support::waiting(throttle.acquire());
    let all_running = Arc::new(Barrier::new(20));
    let tasks = executor.spawn_each(500, |_| {
        let all_running = Arc::clone(&all_running);
        throttle.run(async move { all_running.wait().await.is_leader() })
    });
    crate::support::until(|| throttle.stats().queued == 501).await;
    throttle.resume();
    assert_eq!(tasks.await.into_iter().filter(|leader| leader.unwrap()).count(), 25);
}

async fn a_stream_whose_consumer_makes_a_request_of_its_own_does_not_hang(_: Executor) {
    let api = Throttle::builder().rate(Rate::new(4, Duration::from_millis(5))).build().unwrap();
    let mut pages =
        futures::stream::iter(0..10).map(|page| api.run(async move { page })).buffer_unordered(8);
    let mut sum = 0;
    while let Some(page) = pages.next().await {
        sum += api.run(async { page.unwrap() }).await.unwrap();
    }
    assert_eq!(sum, 45);
}
