//! `KeyedSemaphore`, `KeyedMutex` and `SingleFlight`.

use std::cell::Cell;
use std::future::pending;
use std::hash::{Hash, Hasher};

use baton_sync::{KeyedMutex, KeyedSemaphore, Semaphore, SingleFlight, TryAcquireError, oneshot};

use crate::support::{Manual, assert_panics, now, waiting};

#[test]
fn each_key_has_its_own_permits_and_its_own_queue() {
    let hosts = KeyedSemaphore::<String>::new(2);
    let [first, second] = [(); 2].map(|()| now(hosts.acquire("a")));
    let [cancelled, mut next, mut last] = [(); 3].map(|()| waiting(hosts.clone().acquire("a")));
    assert_eq!((hosts.try_acquire("b").unwrap().key(), hosts.live_keys()), (&"b".into(), 2));
    drop((first, cancelled));
    assert_eq!(hosts.try_acquire("a").unwrap_err(), TryAcquireError::NoPermits);
    last.assert_asleep();
    drop(next.woken());
    drop((last.woken(), second));
    assert_eq!(hosts.live_keys(), 0);
}

#[test]
fn a_key_lives_from_the_first_poll_until_its_last_holder_or_waiter_goes() {
    let locks = KeyedMutex::default();
    let mut unpolled = Manual::new(locks.lock(&1));
    assert_eq!(locks.live_keys(), 0);
    let held = locks.try_lock(&1).unwrap();
    unpolled.assert_asleep();
    drop(held);
    assert!(locks.try_lock(&1).is_err() && locks.live_keys() == 1);
    drop(unpolled);
    assert_eq!(locks.live_keys(), 0);
}

#[test]
fn a_guard_and_a_waiter_outlive_their_mutex() {
    let locks = KeyedMutex::new();
    let (held, mut next) = (now(locks.lock(&1)), waiting(locks.lock(&1)));
    drop((locks, held));
    assert_eq!(next.woken().key(), &1);
}

#[test]
fn no_permits_or_too_many_for_each_key_panics() {
    assert_panics("at least 1 permit", || KeyedSemaphore::<u8>::new(0));
    assert_panics("MAX_PERMITS", || KeyedSemaphore::<u8>::new(Semaphore::MAX_PERMITS + 1));
}

thread_local! {
    /// The call that is to panic, once.
    static FAULT: Cell<&'static str> = const { Cell::new("") };
}

fn call(name: &'static str) {
    if FAULT.get() == name {
        panic!("in {}", FAULT.replace(""));
    }
}

/// All of them have one hash, and so one shard.
#[derive(Debug)]
struct Fragile(u8);

impl Hash for Fragile {
    fn hash<H: Hasher>(&self, _: &mut H) {
        call("hash");
    }
}

impl PartialEq for Fragile {
    fn eq(&self, other: &Self) -> bool {
        call("eq");
        self.0 == other.0
    }
}

impl Eq for Fragile {}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        call("clone");
        Self(self.0)
    }
}

impl Drop for Fragile {
    fn drop(&mut self) {
        call("drop");
    }
}

#[test]
fn a_panic_in_a_keys_code_loses_no_permit_and_leaves_no_key() {
    for (fault, key) in ["hash", "eq", "clone", "drop"].into_iter().flat_map(|f| [(f, 0), (f, 1)]) {
        let (permits, keys) = (KeyedSemaphore::new(2), [Fragile(0), Fragile(1)]);
        let held = permits.try_acquire(&keys[0]).unwrap();
        FAULT.set(fault);
        assert_panics(fault, || drop(now(permits.acquire(&keys[key]))));
        assert_eq!(permits.live_keys(), 1);
        let free = [0, 0, 1, 1, 1].map(|key| permits.try_acquire(&keys[key]).ok());
        assert_eq!(free.map(|permit| permit.is_some()), [true, false, true, true, false]);
        drop(held);
        assert_eq!(permits.live_keys(), 0);
    }
}

#[test]
fn followers_share_a_result_even_an_error_and_a_latecomer_runs_its_own() {
    let (flights, (finish, finished)) =
        (SingleFlight::<String, _>::new(), oneshot::channel::<u8>());
    let mut leader = waiting(flights.run("a", || finished));
    let mut follower = waiting(flights.run("a", || async { unreachable!("it follows") }));
    assert_eq!((now(flights.run("b", || async { Ok(1) })), flights.live_keys()), (Ok(1), 1));
    drop(finish);
    assert!(leader.woken().is_err() && flights.live_keys() == 0);
    let _latecomer = waiting(flights.run("a", pending));
    assert!(follower.woken().is_err());
    assert_eq!(flights.live_keys(), 1);
}

#[test]
fn the_next_in_line_takes_over_from_a_leader_that_is_dropped_or_panics() {
    let flights = SingleFlight::default();
    let dropped = waiting(flights.run(&0, pending));
    let mut panics =
        waiting(flights.run(&0, || -> std::future::Ready<_> { panic!("in the closure") }));
    let [mut next, mut last] = [1, 2].map(|n| waiting(flights.run(&0, move || async move { n })));
    drop(dropped);
    next.assert_asleep();
    assert_panics("in the closure", || panics.woken());
    last.assert_asleep();
    assert_eq!((next.woken(), last.woken(), flights.live_keys()), (1, 1, 0));
    drop(waiting(flights.run(&0, pending)));
    assert_eq!(flights.live_keys(), 0);
}

#[test]
fn a_panic_in_a_results_clone_fails_only_that_caller() {
    let (flights, (finish, finished)) = (SingleFlight::new(), oneshot::channel());
    let mut leader = waiting(flights.run(&0, || async { finished.await.unwrap() }));
    let mut follower = waiting(flights.run(&0, pending));
    finish.send(Fragile(7)).unwrap();
    FAULT.set("clone");
    assert_panics("in clone", || leader.woken());
    assert_eq!((follower.woken().0, flights.live_keys()), (7, 0));
}
