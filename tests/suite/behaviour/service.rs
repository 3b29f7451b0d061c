use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use baton_sync::{KeyedMutex, KeyedSemaphore, Semaphore, SingleFlight};

use crate::support::{Executor, Gauge, give_up_after, yield_now};

on_every_executor!(
    a_pool_that_is_resized_under_load_drains,
    keys_keep_their_limits_through_cancels_and_then_go,
    one_flight_runs_at_a_time_and_no_result_is_stale,
);

const TASKS: usize = 8;

async fn a_pool_that_is_resized_under_load_drains(executor: Executor) {
    let shared = Arc::new((Semaphore::new(4), Gauge::default()));
    let users = executor.spawn_each(TASKS, |weight| {
        let shared = Arc::clone(&shared);
        async move {
            while let Ok(permit) = shared.0.acquire_clamped(weight + 1).await {
                let _counted = shared.1.add(permit.num_permits());
                yield_now().await;
            }
        }
    });
    let (pool, in_use) = &*shared;
    for round in 0..=300 {
        pool.set_capacity(round % 7);
        if pool.capacity() > 0 {
            drop(pool.acquire().await);
        }
    }
    pool.close();
    pool.drained().await;
    assert_eq!((in_use.add(0).level, pool.held_permits(), pool.available_permits()), (0, 0, 6));
    assert!(in_use.peak() <= 6 && users.await.len() == TASKS);
}

async fn keys_keep_their_limits_through_cancels_and_then_go(executor: Executor) {
    let (locks, permits) = (KeyedMutex::new(), KeyedSemaphore::new(2));
    let gauges = Arc::new([(); 3].map(|()| [Gauge::default(), Gauge::default()]));
    let tasks = executor.spawn_each(TASKS, |task| {
        let (locks, permits, gauges) = (locks.clone(), permits.clone(), Arc::clone(&gauges));
        async move {
            for round in task..task + 200 {
                let key = round % 3;
                let _permit = permits.acquire(&key).await;
                let _permitted = gauges[key][1].add(1);
                if let Some(_guard) = give_up_after(round % 4, locks.lock(&key)).await {
                    let _locked = gauges[key][0].add(1);
                    yield_now().await;
                }
            }
        }
    });
    tasks.await;
    assert!(gauges.iter().all(|[locked, permitted]| locked.peak() == 1 && permitted.peak() <= 2));
    assert_eq!((locks.live_keys(), permits.live_keys()), (0, 0));
}

async fn one_flight_runs_at_a_time_and_no_result_is_stale(executor: Executor) {
    let shared = Arc::new((SingleFlight::new(), Gauge::default(), AtomicUsize::new(0)));
    let tasks = executor.spawn_each(TASKS, |task| {
        let shared = Arc::clone(&shared);
        async move {
            let ((flights, running, runs), mut last) = (&*shared, 0);
            let work = || async {
                let _running = running.add(1);
                yield_now().await;
                runs.fetch_add(1, SeqCst) + 1
            };
            for round in task..task + 200 {
                give_up_after(round % 2, flights.run(&(), work)).await;
                let run = flights.run(&(), work).await;
                assert!(std::mem::replace(&mut last, run) < run);
            }
        }
    });
    tasks.await;
    assert_eq!((shared.1.peak(), shared.0.live_keys()), (1, 0));
}
