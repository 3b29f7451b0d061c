//! Order and cancellation.

use std::sync::Arc;

use baton_sync::{Semaphore, TryAcquireError};
use futures::future::FusedFuture;

use crate::support::{Manual, assert_panics, now, waiting};

#[test]
fn nobody_overtakes_a_waiter() {
    let semaphore = Semaphore::new(3);
    let held = semaphore.try_acquire_many(2).unwrap();
    let mut large = waiting(semaphore.acquire_many(3));
    assert_eq!(semaphore.available_permits(), 0);
    assert_eq!(semaphore.try_acquire().unwrap_err(), TryAcquireError::NoPermits);
    assert_eq!(now(semaphore.acquire_many(0)).unwrap().num_permits(), 0);
    let mut small = waiting(semaphore.acquire());
    drop(held);
    let mut releaser = waiting(semaphore.acquire());
    small.assert_asleep();
    drop(large.woken());
    assert!(small.woken().is_ok() && releaser.woken().is_ok());
}

#[test]
fn a_place_is_taken_at_the_first_poll() {
    let semaphore = Semaphore::new(0);
    let mut made_first = Manual::new(semaphore.acquire());
    let mut polled_first = waiting(semaphore.acquire());
    made_first.assert_asleep();
    semaphore.add_permits(1);
    made_first.assert_asleep();
    assert!(polled_first.woken().is_ok());
}

#[test]
fn cancelling_a_large_head_wakes_those_who_now_fit() {
    let semaphore = Semaphore::new(2);
    let large = waiting(semaphore.acquire_many(3));
    let [mut first, mut second, mut third] = [(); 3].map(|()| waiting(semaphore.acquire()));
    drop(large);
    third.assert_asleep();
    assert!(first.woken().is_ok() && second.woken().is_ok());
}

#[test]
fn cancelling_after_the_grant_passes_the_permit_on() {
    let semaphore = Semaphore::new(0);
    let granted = waiting(semaphore.acquire());
    let mut next = waiting(semaphore.acquire());
    semaphore.add_permits(1);
    next.assert_asleep();
    drop(granted);
    drop(next.woken());
    assert_eq!(semaphore.available_permits(), 1);
}

#[test]
fn the_queue_holds_only_live_waiters() {
    let semaphore = Semaphore::new(0);
    let mut kept = waiting(semaphore.acquire());
    for _ in 0..100 {
        kept.assert_asleep();
        drop(waiting(semaphore.acquire()));
    }
    assert_eq!(semaphore.waiters(), 1);
}

#[test]
fn a_leaked_waiter_keeps_its_place_even_when_the_semaphore_moves() {
    let semaphore = Semaphore::new(0);
    // Stands in for `mem::forget`: the node stays allocated, and its destructor never runs.
    let mut leaked = std::mem::ManuallyDrop::new(semaphore.acquire());
    // SAFETY: `leaked` never moves, and its memory outlives every use of the semaphore.
    let pinned = unsafe { std::pin::Pin::new_unchecked(&mut *leaked) };
    drop(Manual::new(pinned).with_waker(std::task::Waker::noop().clone()));

    let moved = Box::new(semaphore);
    let mut next = waiting(moved.acquire());
    moved.add_permits(1);
    next.assert_asleep();
    moved.add_permits(1);
    assert!(next.woken().is_ok());
}

#[test]
fn a_waiter_may_be_the_last_owner_of_its_semaphore() {
    let semaphore = Arc::new(Semaphore::new(0));
    let alive = Arc::downgrade(&semaphore);
    let granted = waiting(Arc::clone(&semaphore).acquire_owned());
    let queued = waiting(Arc::clone(&semaphore).acquire_many_owned(2));
    semaphore.add_permits(1);
    drop((semaphore, granted, queued));
    assert!(alive.upgrade().is_none());
}

#[test]
fn polling_a_finished_future_panics_and_takes_nothing() {
    let semaphore = Semaphore::new(2);
    let mut acquire = Manual::new(semaphore.acquire());
    assert!(!acquire.future.is_terminated());
    drop(acquire.ready());
    assert!(acquire.future.is_terminated());
    assert_panics("after completion", || acquire.poll());
    assert_eq!(semaphore.available_permits(), 2);
}
