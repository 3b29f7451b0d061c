use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use baton_sync::{Barrier, Condvar, Mutex, RwLock, RwLockPolicy, WaitGroup};

use crate::support::{Executor, POLICIES, give_up_after, yield_now};

on_every_executor!(
    a_mutex_held_across_a_yield_loses_no_update,
    readers_never_see_half_a_write,
    under_fifo_a_stream_of_readers_does_not_starve_a_writer,
    under_fifo_a_stream_of_writers_does_not_starve_a_reader,
    a_condvar_lets_tasks_take_turns,
    a_barrier_keeps_rounds_apart_with_one_leader_each,
    a_wait_group_waits_for_every_handle,
);

async fn a_mutex_held_across_a_yield_loses_no_update(executor: Executor) {
    let mutex = Arc::new(Mutex::new(0));
    let worker = |_| {
        let mutex = Arc::clone(&mutex);
        async move {
            for round in 0..200 {
                drop(give_up_after(round % 3, mutex.lock()).await);
                let mut guard = Arc::clone(&mutex).lock_owned().await;
                let seen = *guard;
                yield_now().await;
                *guard = seen + 1;
            }
        }
    };
    executor.spawn_each(8, worker).await;
    assert_eq!(*mutex.try_lock().unwrap(), 1600);
}

async fn readers_never_see_half_a_write(executor: Executor) {
    for policy in POLICIES {
        let lock = Arc::new(RwLock::with_policy((0, 0), policy));
        let worker = |id| {
            let lock = Arc::clone(&lock);
            async move {
                for round in 0..100 {
                    drop(
                        give_up_after(round % 3, async {
                            lock.upgradable_read().await.upgrade().await
                        })
                        .await,
                    );
                    let mut write = if id % 2 == 0 {
                        lock.write().await
                    } else {
                        let read = lock.upgradable_read().await;
                        let seen = *read;
                        let write = read.upgrade().await;
                        assert_eq!(*write, seen);
                        write
                    };
                    write.0 += 1;
                    yield_now().await;
                    write.1 += 1;
                    let written = *write;
                    assert_eq!(*write.downgrade(), written);
                    let read = lock.read().await;
                    yield_now().await;
                    assert_eq!(read.0, read.1);
                }
            }
        };
        executor.spawn_each(8, worker).await;
        assert_eq!(*lock.try_write().unwrap(), (800, 800));
    }
}

/// Four tasks keep the lock busy in one way until a fifth has got it in the other.
async fn gets_through_a_stream(executor: Executor, of_writers: bool) {
    let shared = Arc::new((
        RwLock::with_policy((), RwLockPolicy::Fifo),
        AtomicBool::new(false),
        Barrier::new(5),
    ));
    let worker = |id| {
        let shared = Arc::clone(&shared);
        async move {
            let (lock, served, start) = &*shared;
            start.wait().await;
            let loner = id == 0;
            while !served.load(SeqCst) {
                let _guard = if loner != of_writers {
                    Ok(lock.write().await)
                } else {
                    Err(lock.read().await)
                };
                served.fetch_or(loner, SeqCst);
                yield_now().await;
            }
        }
    };
    executor.spawn_each(5, worker).await;
    assert!(shared.0.try_write().is_ok());
}

async fn under_fifo_a_stream_of_readers_does_not_starve_a_writer(executor: Executor) {
    gets_through_a_stream(executor, false).await;
}

async fn under_fifo_a_stream_of_writers_does_not_starve_a_reader(executor: Executor) {
    gets_through_a_stream(executor, true).await;
}

async fn a_condvar_lets_tasks_take_turns(executor: Executor) {
    let shared = Arc::new((Arc::new(Mutex::new(Vec::new())), Condvar::new()));
    let worker = |id| {
        let shared = Arc::clone(&shared);
        async move {
            for _ in 0..50 {
                let guard = Arc::clone(&shared.0).lock_owned().await;
                shared.1.wait_while(guard, |turns| turns.len() % 4 != id).await.push(id);
                shared.1.notify_all();
            }
        }
    };
    executor.spawn_each(4, worker).await;
    assert_eq!(*shared.0.lock().await, [0, 1, 2, 3].repeat(50));
}

async fn a_barrier_keeps_rounds_apart_with_one_leader_each(executor: Executor) {
    let shared = Arc::new((Barrier::new(6), AtomicUsize::new(0)));
    let worker = |_| {
        let shared = Arc::clone(&shared);
        async move {
            let mut led = Vec::new();
            for round in 1..=50 {
                shared.1.fetch_add(1, SeqCst);
                if shared.0.wait().await.is_leader() {
                    led.push(round);
                }
                assert!((6 * round..6 * (round + 1)).contains(&shared.1.load(SeqCst)));
            }
            led
        }
    };
    let mut led = executor.spawn_each(6, worker).await.concat();
    led.sort_unstable();
    assert_eq!(led, Vec::from_iter(1..=50));
}

async fn a_wait_group_waits_for_every_handle(executor: Executor) {
    let (group, finished) = (WaitGroup::new(), Arc::new(AtomicUsize::new(0)));
    let tasks = executor.spawn_each(20, |_| {
        let (handle, finished) = (group.clone(), Arc::clone(&finished));
        async move {
            yield_now().await;
            finished.fetch_add(1, SeqCst);
            drop(handle);
        }
    });
    group.wait().await;
    assert_eq!(finished.load(SeqCst), 20);
    tasks.await;
}
