//! Wakers that change, re-enter or panic. Every primitive wakes through the same code.

use std::sync::{Arc, Mutex};

use baton_sync::Semaphore;

use crate::support::{
    Manual, WakeLog, assert_panics, waiting, waker_dropping, waker_running, watchdog,
};

/// More than fit in two batches of wakes.
const CROWD: usize = 100;

#[test]
fn each_release_wakes_one_waiter_through_its_newest_waker() {
    let (semaphore, log) = (Semaphore::new(0), WakeLog::default());
    let _first = waiting(semaphore.acquire()).with_waker(log.waker(0)).with_waker(log.waker(1));
    let _second = waiting(semaphore.acquire()).with_waker(log.waker(2));
    for expected in [vec![1], vec![2], vec![]] {
        semaphore.add_permits(1);
        assert_eq!(log.take(), expected);
    }
}

#[test]
fn any_number_of_waiters_is_woken_in_order() {
    for count in 0..CROWD {
        let (semaphore, log) = (Semaphore::new(0), WakeLog::default());
        let _waiters: Vec<_> =
            (0..count).map(|id| waiting(semaphore.acquire()).with_waker(log.waker(id))).collect();
        semaphore.add_permits(count);
        assert_eq!(log.take(), Vec::from_iter(0..count));
    }
}

#[test]
fn waking_and_dropping_a_waker_may_re_enter() {
    watchdog(|| {
        static SEMAPHORE: Semaphore = Semaphore::new(0);
        let log = Arc::new(Mutex::new(Vec::new()));
        let re_enter = || {
            let log = Arc::clone(&log);
            move || log.lock().unwrap().push(SEMAPHORE.waiters())
        };
        let _replaced = waiting(SEMAPHORE.acquire())
            .with_waker(waker_dropping(re_enter()))
            .with_waker(waker_running(re_enter()));
        drop(waiting(SEMAPHORE.acquire()).with_waker(waker_dropping(re_enter())));
        let _second = waiting(SEMAPHORE.acquire()).with_waker(waker_running(re_enter()));
        SEMAPHORE.add_permits(2);
        assert_eq!(*log.lock().unwrap(), [1, 1, 0, 0]);
    });
}

#[test]
fn a_waker_may_cancel_waiters_that_are_granted_but_not_yet_woken() {
    watchdog(|| {
        static SEMAPHORE: Semaphore = Semaphore::new(0);
        let victims = Arc::new(Mutex::new(Vec::new()));
        let reachable = Arc::clone(&victims);
        let cancel_all = waker_running(move || reachable.lock().unwrap().clear());
        let _first = waiting(SEMAPHORE.acquire()).with_waker(cancel_all);
        victims.lock().unwrap().extend((0..CROWD).map(|_| waiting(SEMAPHORE.acquire())));
        let mut last = waiting(SEMAPHORE.acquire());
        SEMAPHORE.add_permits(CROWD + 2);
        assert_eq!(SEMAPHORE.available_permits(), CROWD);
        assert!(last.woken().is_ok());
    });
}

#[test]
fn panicking_wakers_stop_no_other_wake() {
    let semaphore = Semaphore::new(0);
    let panics = |index: usize| index % 33 == 0;
    let waiter = |index| match waiting(semaphore.acquire()) {
        waiter if panics(index) => {
            waiter.with_waker(waker_running(move || panic!("waker {index}")))
        }
        waiter => waiter,
    };
    let waiters: Vec<_> = (0..CROWD).map(waiter).collect();
    assert_panics("waker 0", || semaphore.add_permits(CROWD));
    for (index, mut waiter) in waiters.into_iter().enumerate() {
        assert_eq!(waiter.wakes(), usize::from(!panics(index)));
        assert!(waiter.ready().is_ok());
    }
    assert_eq!(semaphore.available_permits(), CROWD);
}

#[test]
fn a_waker_that_panics_on_drop_strands_nobody() {
    let semaphore = Semaphore::new(1);
    let head =
        Manual::new(semaphore.acquire_many(2)).with_waker(waker_dropping(|| panic!("dropped")));
    let mut next = waiting(semaphore.acquire());
    assert_panics("dropped", || drop(head));
    drop(next.woken());
    assert_eq!(semaphore.available_permits(), 1);
}
