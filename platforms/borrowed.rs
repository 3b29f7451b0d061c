//! Checks of the primitives that need no allocator, for the boards and for WebAssembly.
//!
//! `join` polls its futures in order, so in each check the first must wait for the last.

use core::cell::Cell;

use baton_sync::{Barrier, Condvar, Mutex, Notify, OnceCell, RwLock, Semaphore, SetOnce};
use embassy_futures::join::{join, join3};
use embassy_futures::select::select;
use embassy_futures::yield_now;

pub async fn check() {
    a_semaphore_is_fair_and_cancel_safe().await;
    locks_exclude().await;
    signals_arrive().await;
}

async fn a_semaphore_is_fair_and_cancel_safe() {
    let (semaphore, served) = (Semaphore::new(1), Cell::new(0));
    assert!(select(semaphore.acquire_many(2), yield_now()).await.is_second());
    let take = async |permits, turn| {
        let _permit = semaphore.acquire_many(permits).await.unwrap();
        assert_eq!(served.replace(turn + 1), turn, "a waiter was overtaken");
    };
    join3(take(2, 0), take(1, 1), async { semaphore.add_permits(1) }).await;
    assert_eq!((semaphore.available_permits(), semaphore.waiters()), (2, 0));
}

async fn locks_exclude() {
    let (mutex, changed) = (Mutex::new(0), Condvar::new());
    let add_one = async || {
        let mut count = mutex.lock().await;
        let before = *count;
        yield_now().await;
        *count = before + 1;
        changed.notify_all();
    };
    let watch = async { *changed.wait_while(mutex.lock().await, |count| *count < 2).await };
    assert_eq!(join3(watch, add_one(), add_one()).await.0, 2);

    let lock = RwLock::new(0);
    let reading = lock.read().await;
    let write = async { *lock.write().await = 1 };
    let read = async { *lock.read().await };
    assert_eq!(join3(write, read, async move { *reading }).await, ((), 1, 0));
}

async fn signals_arrive() {
    let (notify, cell, set) = (Notify::new(), OnceCell::new(), SetOnce::new());
    let first = cell.get_or_init(async || {
        notify.notified().await;
        *set.wait().await
    });
    let give = async {
        notify.notify_one();
        yield_now().await;
        set.set(3).unwrap();
    };
    assert_eq!(join3(first, cell.get_or_init(async || 4), give).await, (&3, &3, ()));

    let barrier = Barrier::new(2);
    let (one, other) = join(barrier.wait(), barrier.wait()).await;
    assert_ne!(one.is_leader(), other.is_leader());
}
