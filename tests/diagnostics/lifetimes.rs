//! Records and their memory last only as long as what they describe.

#[path = "../../benches/peers/allocator.rs"]
pub mod allocator;

use std::mem::{self, ManuallyDrop};
use std::pin::Pin;
use std::task::{Context, Waker};

use allocator::live_bytes;
use baton_sync::{Mutex, Semaphore};

use crate::manual::waiting;
use crate::{assert_reports, at, report, take_turn};

#[test]
fn a_forgotten_guard_follows_its_mutex_when_that_moves() {
    let _turn = take_turn();
    let (mutex, created) = at!(Mutex::new(()));
    let ((), site) = at!(mem::forget(mutex.try_lock()));
    let moved = Box::new(mutex);
    let _waiter = waiting(moved.lock());
    assert_reports(site, "has held the lock for T");
    assert!(report().starts_with(&format!("Mutex created at {created} has stalled")));
}

#[test]
fn a_new_mutex_is_not_blamed_for_what_was_forgotten_at_its_address() {
    let (_turn, mut mutex) = (take_turn(), Mutex::new(()));
    mem::forget(mutex.try_lock());
    let mut forgotten = ManuallyDrop::new(mutex.lock());
    // SAFETY: it is never moved, and its memory outlives the mutex that it waits for.
    let forgotten = unsafe { Pin::new_unchecked(&mut *forgotten) };
    assert!(forgotten.poll(&mut Context::from_waker(Waker::noop())).is_pending());
    assert_eq!(report().lines().count(), 3);

    mutex = Mutex::new(());
    assert_eq!(report(), "");
    let (_held, site) = at!(mutex.try_lock());
    let _waiter = waiting(mutex.lock());
    assert_reports(site, "has held the lock for T");
    assert_eq!(report().lines().count(), 3);
}

/// More than a shard has static room for.
const CROWD: usize = if cfg!(miri) { 132 } else { 5_000 };

#[test]
fn a_crowd_shares_a_line_and_its_memory_goes_as_it_leaves() {
    let (_turn, semaphore) = (take_turn(), Semaphore::new(CROWD));
    let mut permits = Vec::with_capacity(CROWD);
    let before = live_bytes();
    let ((), site) = at!(permits.extend((0..CROWD).map(|_| semaphore.try_acquire())));
    let peak = live_bytes() - before;
    assert!(0 < peak && peak < 256 * CROWD as isize, "{peak} bytes");
    let waiter = waiting(semaphore.acquire());
    assert_reports(site, &format!("has held 1 permit for T (the oldest of {CROWD})"));
    drop(waiter);
    permits.truncate(CROWD / 10);
    assert!(live_bytes() - before <= peak / 5);
    permits.clear();
    assert_eq!(live_bytes(), before);
}

#[test]
fn primitives_that_come_and_go_leave_nothing_even_with_forgotten_permits() {
    let _turn = take_turn();
    let before = live_bytes();
    let semaphore = Semaphore::new(CROWD);
    (0..CROWD).for_each(|_| mem::forget(semaphore.try_acquire()));
    assert!(live_bytes() > before);
    drop(semaphore);
    assert_eq!(live_bytes(), before);

    (0..CROWD).for_each(|_| mem::forget(Semaphore::new(1).try_acquire_many(0)));
    assert_eq!(live_bytes(), before);

    let mutexes = Vec::from_iter((0..if cfg!(miri) { 4 } else { CROWD }).map(|_| Mutex::new(())));
    mutexes.iter().for_each(|mutex| mem::forget(mutex.try_lock()));
    drop(Vec::from_iter(mutexes.iter().map(|mutex| waiting(mutex.lock()))));
    drop(mutexes);
    assert_eq!(live_bytes(), before);
}
