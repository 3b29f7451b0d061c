//! The condvar, the barrier and the wait group.

use std::sync::Arc;
use std::thread;

use baton_sync::{Barrier, Condvar, Mutex, WaitGroup};

use crate::support::{Manual, now, waiting, waker_running, watchdog};

#[test]
fn a_notification_right_after_the_unlock_is_seen() {
    static CONDVAR: Condvar = Condvar::new();
    let mutex = Mutex::new(());
    let mut wait = Manual::new(CONDVAR.wait(now(mutex.lock())));
    let next_holder = waiting(mutex.lock()).with_waker(waker_running(|| CONDVAR.notify_one()));
    assert!(wait.poll().is_pending());
    drop(next_holder);
    drop(wait.woken());
}

#[test]
fn notify_one_goes_in_order_and_is_not_kept() {
    let (mutex, condvar) = (Mutex::new(()), Condvar::new());
    condvar.notify_one();
    let [mut first, mut second] = [(); 2].map(|()| waiting(condvar.wait(now(mutex.lock()))));
    condvar.notify_one();
    let guard = first.woken();
    assert!(mutex.try_lock().is_err());
    drop((guard, first));
    second.assert_asleep();
}

#[test]
fn a_cancelled_waiter_passes_its_notification_on_even_while_relocking() {
    let (mutex, condvar) = (Mutex::new(()), Condvar::new());
    let [unpolled, mut relocking, mut last] =
        [(); 3].map(|()| waiting(condvar.wait(now(mutex.lock()))));
    let held = now(mutex.lock());
    condvar.notify_one();
    drop(unpolled);
    assert_eq!(relocking.wakes(), 1);
    assert!(relocking.poll().is_pending());
    last.assert_asleep();
    drop((relocking, held));
    drop(last.woken());
}

#[test]
fn notify_all_reaches_only_those_queued_at_the_call() {
    watchdog(|| {
        static MUTEX: Mutex<()> = Mutex::new(());
        static CONDVAR: Condvar = Condvar::new();
        let wait = || waiting(CONDVAR.wait(now(MUTEX.lock())));
        let latecomers = Arc::new(std::sync::Mutex::new(Vec::new()));
        let joined = Arc::clone(&latecomers);
        let cancelled =
            wait().with_waker(waker_running(move || joined.lock().unwrap().push(wait())));
        let crowd: Vec<_> = (0..100).map(|_| wait()).collect();
        CONDVAR.notify_all();
        drop(cancelled);
        crowd.into_iter().for_each(|mut waiter| drop(waiter.woken()));
        latecomers.lock().unwrap()[0].assert_asleep();
    });
}

#[test]
fn wait_while_tests_first_and_waits_again_until_it_is_satisfied() {
    let (mutex, condvar) = (Mutex::new(0), Condvar::new());
    assert_eq!(*now(condvar.wait_while(now(mutex.lock()), |n| *n > 0)), 0);
    let mut wait = waiting(condvar.wait_while(now(mutex.lock()), |n| *n < 2));
    for expected in [false, true] {
        *now(mutex.lock()) += 1;
        condvar.notify_one();
        assert_eq!((wait.wakes(), wait.poll().is_ready()), (1, expected));
    }
}

#[test]
fn a_cancelled_barrier_arrival_is_taken_back() {
    watchdog(|| {
        let barrier = Barrier::new(3);
        let mut first = waiting(barrier.wait());
        drop(waiting(barrier.wait()));
        let released = waiting(barrier.wait());
        assert!(now(barrier.wait()).is_leader());

        let mut next_round = [(); 2].map(|()| waiting(barrier.wait()));
        drop(released);
        assert!(!first.woken().is_leader());
        next_round[0].assert_asleep();
        assert!(barrier.blocking_wait().is_leader());
        assert!(next_round.iter_mut().all(|waiter| !waiter.woken().is_leader()));
    });
}

#[test]
fn a_wait_group_releases_every_waiter_at_the_last_drop() {
    now(WaitGroup::new().wait());
    let group = WaitGroup::new();
    let worker = group.clone();
    assert_eq!(group.count(), 2);
    drop(waiting(group.clone().wait()));
    let waiters = [waiting(group.clone().wait()), waiting(group.wait())];
    drop(worker);
    waiters.into_iter().for_each(|mut waiter| waiter.woken());
}

#[test]
fn a_worker_that_panics_still_reports() {
    watchdog(|| {
        let group = WaitGroup::new();
        let handle = group.clone();
        let worker = thread::spawn(move || panic!("with {handle:?}"));
        group.blocking_wait();
        assert!(worker.join().is_err());
    });
}
