//! What is allocated, seen through a counting allocator. The counts are per thread, so tests do not disturb each other.

#![cfg(all(feature = "timer", not(baton_loom)))]

#[path = "../benches/peers/allocator.rs"]
mod allocator;

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use allocator::{allocations_in, live_bytes};
use baton_sync::time::ManualClock;
use baton_sync::{
    Barrier, Condvar, KeyedThrottle, Mutex, PollSemaphore, Rate, RwLock, Semaphore, Throttle,
    channel,
};

fn poll<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// Waits for `future` until `unblock` lets it go, and drops its output.
fn wait_through<F: Future, T>(future: F, unblock: impl FnOnce() -> T) {
    let mut future = pin!(future);
    assert!(poll(future.as_mut()).is_pending());
    unblock();
    assert!(poll(future).is_ready());
}

#[test]
fn the_allocator_counts() {
    assert_eq!(allocations_in(|| drop(std::hint::black_box(Box::new(0)))), 1);
}

#[test]
fn a_semaphore_allocates_nothing_to_acquire_wait_cancel_or_release() {
    let semaphore = Arc::new(Semaphore::new(1));
    let mut polled = PollSemaphore::new(Arc::clone(&semaphore));
    let allocations = allocations_in(|| {
        let held = semaphore.blocking_acquire_timeout(Duration::from_secs(60)).unwrap();
        wait_through(Arc::clone(&semaphore).acquire_owned(), || drop(held));
        assert!(poll(pin!(semaphore.acquire_many(2))).is_pending());
        assert!(poll(pin!(semaphore.acquire_timeout(Duration::from_secs(1)))).is_ready());
        for _ in 0..3 {
            let held = semaphore.try_acquire().unwrap();
            wait_through(std::future::poll_fn(|cx| polled.poll_acquire(cx)), || drop(held));
        }
        let mut crowd = pin!([(); 100].map(|()| semaphore.acquire_many(2)));
        for index in 0..100 {
            // SAFETY: the array is pinned, and no element is moved.
            let waiter = unsafe { crowd.as_mut().map_unchecked_mut(|crowd| &mut crowd[index]) };
            assert!(poll(waiter).is_pending());
        }
        semaphore.add_permits(200);
    });
    assert_eq!(allocations, 0);
}

#[test]
fn locks_and_signals_allocate_nothing() {
    let allocations = allocations_in(|| {
        let (mutex, lock, condvar, barrier) =
            (Mutex::new(()), RwLock::new(()), Condvar::new(), Barrier::new(2));
        let held = mutex.try_lock();
        wait_through(mutex.lock(), || drop(held));
        let held = lock.try_write();
        wait_through(lock.read(), || drop(held));
        let held = lock.try_read();
        wait_through(lock.try_upgradable_read().unwrap().upgrade(), || drop(held));
        wait_through(condvar.wait(mutex.try_lock().unwrap()), || condvar.notify_all());
        wait_through(barrier.wait(), || poll(pin!(barrier.wait())));
    });
    assert_eq!(allocations, 0);
}

#[test]
fn a_warm_channel_allocates_nothing() {
    let ((sender, receiver), mut batch) = (channel::bounded(8), Vec::with_capacity(8));
    let mut cycle = || {
        wait_through(receiver.recv(), || sender.try_send(0));
        while sender.try_send(0).is_ok() {}
        wait_through(sender.send(0), || receiver.try_recv());
        wait_through(sender.reserve(), || receiver.try_recv());
        batch.clear();
        assert_eq!(poll(pin!(receiver.recv_many(&mut batch, 8))), Poll::Ready(7));
    };
    cycle();
    assert_eq!(allocations_in(|| (0..100).for_each(|_| cycle())), 0);
}

#[test]
fn a_preallocated_channel_allocates_nothing_from_its_first_send() {
    let (sender, receiver) = channel::preallocated(100);
    assert_eq!(allocations_in(|| while sender.try_send(0u64).is_ok() {}), 0);
    assert_eq!(receiver.len(), 100);
}

#[test]
fn a_huge_capacity_allocates_nothing_up_front() {
    let before = live_bytes();
    let _channel = channel::bounded::<[u8; 4096]>(channel::MAX_CAPACITY);
    assert!(live_bytes() - before < 512);
}

#[test]
fn a_windows_memory_is_bounded_however_large_its_count() {
    let clock = ManualClock::new();
    let throttle =
        Throttle::builder().rate(Rate::per_second(u64::MAX)).clock(clock.clone()).build().unwrap();
    let before = live_bytes();
    for _ in 0..300_000 {
        drop(throttle.try_acquire().unwrap());
        clock.advance(Duration::from_micros(5));
    }
    assert!(live_bytes() - before <= 64 << 10);
}

/// A generous bound on what one live key takes, its share of the map included.
const BYTES_PER_KEY: isize = 2 << 10;

fn keys_that_recover_in_a_second() -> (KeyedThrottle<u32>, ManualClock) {
    let clock = ManualClock::new();
    (
        KeyedThrottle::builder(Throttle::builder().rate(Rate::per_second(1)).clock(clock.clone()))
            .build()
            .unwrap(),
        clock,
    )
}

#[test]
fn a_million_keys_leave_memory_only_for_the_live_ones_at_a_constant_cost_per_call() {
    let (keys, clock) = keys_that_recover_in_a_second();
    let (before, mut peak) = (live_bytes(), 0);
    let allocated = allocator::bytes_allocated_in(|| {
        for key in 0..1_000_000 {
            drop(keys.try_acquire(&key).unwrap());
            clock.advance(Duration::from_millis(1));
            peak = peak.max(live_bytes() - before);
        }
    });
    assert!(peak <= 1_000 * BYTES_PER_KEY, "{peak} bytes for 1,000 live keys");
    assert!(allocated <= 1_000_000 * BYTES_PER_KEY, "{allocated} bytes allocated");
}

#[test]
fn later_calls_free_a_spike_of_keys_that_has_recovered_a_little_each() {
    for held_meanwhile in [false, true] {
        let (keys, clock) = keys_that_recover_in_a_second();
        let before = live_bytes();
        let permits: Vec<_> = (0..20_000)
            .map(|key| keys.try_acquire(&key).unwrap())
            .filter(|_| held_meanwhile)
            .collect();
        drop(permits);
        let spike = live_bytes() - before;
        clock.advance(Duration::from_secs(1));
        for _ in 0..200 {
            let earlier = live_bytes();
            drop(keys.try_acquire(&0));
            assert!(earlier - live_bytes() <= spike / 20, "one call paid for the sweep");
        }
        assert!(live_bytes() - before <= 2 * BYTES_PER_KEY);
    }
}

#[test]
fn an_idle_key_with_one_bucket_takes_at_most_a_hundred_bytes_even_once_refused() {
    let per_key = Throttle::builder().rate(Rate::per_minute(1).burst(1)).clock(ManualClock::new());
    let keys = KeyedThrottle::builder(per_key).build().unwrap();
    let before = live_bytes();
    for key in 1..=150_000u64 {
        assert!(keys.try_acquire(&key).is_ok() && keys.try_acquire(&key).is_err());
        assert!(key % 25_000 != 0 || live_bytes() - before <= 100 * key as isize, "at {key} keys");
    }
}

#[test]
fn a_warm_throttle_allocates_nothing_to_wait_for_a_slot() {
    let throttle = Throttle::builder().max_concurrent(1).build().unwrap();
    let cycle = || {
        let held = throttle.try_acquire().unwrap();
        wait_through(throttle.acquire(), || drop(held));
    };
    cycle();
    assert_eq!(allocations_in(|| (0..100).for_each(|_| cycle())), 0);
}

#[test]
fn waiting_for_a_signal_a_value_or_a_message_allocates_nothing() {
    use baton_sync::{Notify, OnceCell, SetOnce, broadcast, mpsc, oneshot, watch};

    let ((queue, mut inbox), (reply, answer)) = (mpsc::channel(1), oneshot::channel());
    let ((watched, mut seen), (everyone, mut listener)) =
        (watch::channel(0), broadcast::channel(1));
    let allocations = allocations_in(|| {
        let (notify, cell, set) = (Notify::new(), OnceCell::new(), SetOnce::new());
        wait_through(notify.notified(), || notify.notify_one());
        let mut first = pin!(Some(cell.get_or_init(std::future::pending)));
        assert!(poll(first.as_mut().as_pin_mut().unwrap()).is_pending());
        wait_through(cell.get_or_init(|| async {}), || first.set(None));
        wait_through(set.wait(), || set.set(0));
        wait_through(answer, || reply.send(0));
        wait_through(inbox.recv(), || queue.try_send(0));
        queue.try_send(0).unwrap();
        wait_through(queue.send(0), || inbox.try_recv());
        wait_through(seen.wait_for(|&value| value > 0), || watched.send(1));
        wait_through(listener.recv(), || everyone.send(0));
    });
    assert_eq!(allocations, 0);
}

#[test]
fn a_oneshot_is_one_small_allocation_and_an_empty_mpsc_is_under_a_kilobyte() {
    use baton_sync::{mpsc, oneshot};

    fn bytes_of<C>(make: impl FnOnce() -> C) -> isize {
        let (before, _channel) = (live_bytes(), make());
        live_bytes() - before
    }
    assert_eq!(allocations_in(|| drop(std::hint::black_box(oneshot::channel::<u64>()))), 1);
    assert!(bytes_of(oneshot::channel::<u64>) <= 72);
    assert!(bytes_of(|| mpsc::channel::<[u8; 4096]>(Semaphore::MAX_PERMITS)) < 1_000);
    assert!(bytes_of(mpsc::unbounded_channel::<()>) < 1_000);
}

#[test]
fn an_mpscs_memory_follows_its_backlog_however_that_is_drained() {
    const SPIKE: usize = 200_000;
    for (way, is_closed) in (0..3).flat_map(|way| [(way, false), (way, true)]) {
        let (mut batch, before) = (Vec::with_capacity(100), live_bytes());
        let (sender, mut receiver) = baton_sync::mpsc::unbounded_channel();
        (0..SPIKE).for_each(|n| sender.send(n).unwrap());
        let sender = (!is_closed).then_some(sender);
        while receiver.len() > 1 {
            match way {
                0 => batch.extend(receiver.try_recv()),
                1 => batch.extend(receiver.blocking_recv()),
                _ => _ = receiver.blocking_recv_many(&mut batch, 100),
            }
            batch.clear();
        }
        assert!(live_bytes() - before < 20 << 10, "{} bytes are left", live_bytes() - before);
        drop(sender);
    }
}

#[test]
fn a_million_keys_that_come_and_go_leave_no_memory_and_no_call_moves_much() {
    let (locks, mut guards) = (baton_sync::KeyedMutex::new(), Vec::with_capacity(1_000_000));
    let (before, mut most) = (live_bytes(), 0);
    for key in 0..1_000_000 {
        most = most.max(allocator::bytes_allocated_in(|| guards.extend(locks.try_lock(&key))));
    }
    let spike = live_bytes() - before;
    assert_eq!(locks.live_keys(), 1_000_000);
    while !guards.is_empty() {
        most = most.max(allocator::bytes_allocated_in(|| drop(guards.pop())));
    }
    // The records of `diagnostics` are in one array for each thread.
    assert!(most < spike / 100 || cfg!(feature = "diagnostics"), "one call allocated {most} bytes");
    assert_eq!(live_bytes(), before);
}
