//! The primitives that need `alloc` or `std`. Waiters are tasks of their own, so a lost wake-up is a hang.

use std::sync::Arc;

use baton_sync::{
    KeyedMutex, KeyedSemaphore, Semaphore, SingleFlight, WaitGroup, broadcast, channel, mpsc,
    oneshot, watch,
};
use embassy_futures::join::join;
use embassy_futures::yield_now;
use wasm_bindgen::prelude::wasm_bindgen;
use wasm_bindgen_futures::spawn_local;

#[wasm_bindgen]
pub async fn check_owned_permits_and_wait_group() {
    let (semaphore, group) = (Arc::new(Semaphore::new(2)), WaitGroup::new());
    for _ in 0..10 {
        let (permit, member) = (semaphore.clone().acquire_owned().await.unwrap(), group.clone());
        spawn_local(async move { drop((permit, member)) });
    }
    assert!(semaphore.available_permits() < 2);
    group.wait().await;
    assert_eq!(semaphore.available_permits(), 2);
}

#[wasm_bindgen]
pub async fn check_queues() {
    let (numbers, to_double) = channel::bounded(2);
    let (doubled, mut to_add) = mpsc::channel(1);
    let (reply, sum) = oneshot::channel();
    spawn_local(async move {
        while let Ok(number) = to_double.recv().await {
            doubled.send(2 * number).await.unwrap();
        }
    });
    spawn_local(async move {
        let mut sum = 0;
        while let Some(number) = to_add.recv().await {
            sum += number;
        }
        reply.send(sum).unwrap();
    });
    for number in 1..=100 {
        numbers.send(number).await.unwrap();
    }
    drop(numbers);
    assert_eq!(sum.await, Ok(10_100));
}

#[wasm_bindgen]
pub async fn check_watch_and_broadcast() {
    let (setting, mut changes) = watch::channel(0);
    let (news, mut first) = broadcast::channel(1);
    let mut second = news.subscribe();
    spawn_local(async move {
        let value = *changes.wait_for(|value| *value > 0).await.unwrap();
        news.send(value).unwrap();
    });
    spawn_local(async move { setting.send(7).unwrap() });
    assert_eq!(join(first.recv(), second.recv()).await, (Ok(7), Ok(7)));
}

#[wasm_bindgen]
pub async fn check_keyed_primitives() {
    let (mutex, semaphore) = (KeyedMutex::<u8>::new(), KeyedSemaphore::<u8>::new(1));
    let held = (mutex.lock(&1).await, semaphore.acquire(&1).await);
    assert!(mutex.try_lock(&1).is_err() && semaphore.try_acquire(&1).is_err());
    assert!(mutex.try_lock(&2).is_ok() && semaphore.try_acquire(&2).is_ok());
    spawn_local(async move { drop(held) });
    drop(join(mutex.lock(&1), semaphore.acquire(&1)).await);
    assert_eq!((mutex.live_keys(), semaphore.live_keys()), (0, 0));

    let flights = SingleFlight::<u8, u8>::new();
    let slow = async || {
        yield_now().await;
        1
    };
    assert_eq!(join(flights.run(&0, slow), flights.run(&0, async || 2)).await, (1, 1));
}
