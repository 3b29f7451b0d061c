use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use baton_sync::{AcquireTimeoutError, PollSemaphore, Semaphore, acquire_all};
use futures::StreamExt;

use super::in_background;
use crate::support::{Executor, Gauge, give_up_after, until, watchdog, yield_now};

on_every_executor!(
    weighted_holders_stay_within_the_limit_and_cancelling_loses_nothing,
    waiters_are_served_in_arrival_order,
    closing_fails_every_waiter,
    a_timeout_ends_a_wait_that_cannot_succeed,
    acquire_all_in_opposite_orders_does_not_deadlock,
    a_poll_semaphore_streams_permits_until_closed,
);

async fn weighted_holders_stay_within_the_limit_and_cancelling_loses_nothing(executor: Executor) {
    let shared = Arc::new((Semaphore::new(5), Gauge::default()));
    let worker = |seed| {
        let shared = Arc::clone(&shared);
        async move {
            let (semaphore, gauge) = &*shared;
            let mut random = fastrand::Rng::with_seed(seed as u64);
            for _ in 0..200 {
                let weight = random.usize(1..=3);
                drop(give_up_after(random.usize(..3), semaphore.acquire_many(weight)).await);
                let _permit = semaphore.acquire_many(weight).await.unwrap();
                let _in_use = gauge.add(weight);
                yield_now().await;
            }
        }
    };
    executor.spawn_each(16, worker).await;
    assert!(shared.1.peak() <= 5);
    assert_eq!((shared.0.available_permits(), shared.0.waiters()), (5, 0));
}

async fn waiters_are_served_in_arrival_order(executor: Executor) {
    let semaphore = Arc::new(Semaphore::new(0));
    let order = Arc::new(Mutex::new(Vec::new()));
    let mut tasks = Vec::new();
    for id in 0..10 {
        let (acquire, order) = (Arc::clone(&semaphore).acquire_owned(), Arc::clone(&order));
        tasks.push(executor.spawn(async move {
            let _permit = acquire.await.unwrap();
            order.lock().unwrap().push(id);
        }));
        until(|| semaphore.waiters() == id + 1).await;
    }
    semaphore.add_permits(1);
    futures::future::join_all(tasks).await;
    assert_eq!(*order.lock().unwrap(), Vec::from_iter(0..10));
}

async fn closing_fails_every_waiter(executor: Executor) {
    let semaphore = Arc::new(Semaphore::new(1));
    let tasks = executor.spawn_each(100, |_| Arc::clone(&semaphore).acquire_many_owned(2));
    until(|| semaphore.waiters() == 100).await;
    semaphore.close();
    assert!(tasks.await.iter().all(Result::is_err));
    assert_eq!(semaphore.available_permits(), 1);
}

async fn a_timeout_ends_a_wait_that_cannot_succeed(_: Executor) {
    let semaphore = Semaphore::new(1);
    let too_many = semaphore.acquire_many_timeout(2, Duration::from_millis(1));
    let behind_it = semaphore.acquire_timeout(Duration::MAX);
    let (too_many, behind_it) = futures::join!(too_many, behind_it);
    assert_eq!(too_many.unwrap_err(), AcquireTimeoutError::TimedOut);
    assert_eq!(behind_it.unwrap().num_permits(), 1);
}

async fn acquire_all_in_opposite_orders_does_not_deadlock(executor: Executor) {
    let pair = Arc::new([Semaphore::new(1), Semaphore::new(1)]);
    let worker = |id: usize| {
        let pair = Arc::clone(&pair);
        async move {
            for _ in 0..200 {
                let _both =
                    acquire_all([(&pair[id % 2], 1), (&pair[1 - id % 2], 1)]).await.unwrap();
                yield_now().await;
            }
        }
    };
    executor.spawn_each(4, worker).await;
    assert!(pair.iter().all(|semaphore| semaphore.available_permits() == 1));
}

async fn a_poll_semaphore_streams_permits_until_closed(executor: Executor) {
    let semaphore = Arc::new(Semaphore::new(1));
    let taken = executor.spawn(PollSemaphore::new(Arc::clone(&semaphore)).collect::<Vec<_>>());
    until(|| semaphore.waiters() == 1).await;
    semaphore.add_permits(2);
    until(|| semaphore.waiters() == 1).await;
    semaphore.close();
    assert_eq!(taken.await.len(), 3);
}

#[test]
fn tokio_async_std_and_a_thread_share_one_semaphore() {
    watchdog(|| {
        static SEMAPHORE: Semaphore = Semaphore::new(0);
        let gauge = Arc::new(Gauge::default());
        let runtimes = [Executor::Tokio, Executor::AsyncStd].map(|executor| {
            let gauge = Arc::clone(&gauge);
            in_background(executor, 4, move |_| {
                let gauge = Arc::clone(&gauge);
                async move {
                    for _ in 0..500 {
                        let _permit = SEMAPHORE.acquire().await.unwrap();
                        let _in_use = gauge.add(1);
                        yield_now().await;
                    }
                }
            })
        });
        thread::scope(|scope| {
            scope.spawn(|| {
                for _ in 0..500 {
                    let _permit = SEMAPHORE.blocking_acquire().unwrap();
                    let _in_use = gauge.add(1);
                }
            });
            futures::executor::block_on(until(|| SEMAPHORE.waiters() == 9));
            SEMAPHORE.add_permits(2);
        });
        for runtime in runtimes {
            runtime.join().unwrap();
        }
        assert!(gauge.peak() <= 2);
        assert_eq!(SEMAPHORE.available_permits(), 2);
    });
}
