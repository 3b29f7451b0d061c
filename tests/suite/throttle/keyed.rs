//! Limits per key.

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Rate, Throttle, ThrottleError};

use super::{NANO, SECOND, not_ready, on_manual_clock};
use crate::support::{now, waiting};

fn keyed(
    per_key: ThrottleBuilder,
    shared: ThrottleBuilder,
) -> (KeyedThrottle<char>, Throttle, ManualClock) {
    let (shared, clock) = on_manual_clock(shared);
    (
        KeyedThrottle::builder(per_key.clock(clock.clone()))
            .shared(shared.clone())
            .build()
            .unwrap(),
        shared,
        clock,
    )
}

fn at_once(limit: usize) -> ThrottleBuilder {
    Throttle::builder().max_concurrent(limit)
}

#[test]
fn a_saturated_key_holds_up_no_other() {
    let (keys, shared, _) = keyed(at_once(1), at_once(2));
    let held = keys.try_acquire(&'a').unwrap();
    let [mut second, _third] = [(); 2].map(|()| waiting(keys.acquire(&'a')));
    assert_eq!((keys.stats(&'a').queued, shared.stats().queued), (2, 0));
    assert_eq!(now(keys.run(&'b', async { 7 })), Ok(7));
    drop(held);
    assert!(second.woken().is_ok());
}

#[test]
fn an_override_replaces_the_usual_limits() {
    let hosts = KeyedThrottle::builder(at_once(1))
        .with_override("big".to_owned(), at_once(3))
        .build()
        .unwrap();
    let held = |host| std::iter::from_fn(|| hosts.try_acquire(host).ok()).collect::<Vec<_>>().len();
    assert_eq!((held("small"), held("big")), (1, 3));
}

#[test]
fn a_key_is_charged_only_when_the_shared_limit_lets_it_through() {
    let (keys, shared, clock) = keyed(Throttle::builder().rate(Rate::per_second(1)), at_once(1));
    let held = shared.try_acquire().unwrap();
    assert_eq!(keys.try_acquire(&'a').unwrap_err(), not_ready(None));
    let [mut a, mut b] = ['a', 'b'].map(|key| waiting(keys.acquire(&key)));
    clock.advance(10 * SECOND);
    drop(held);
    b.assert_asleep();
    drop(a.woken().unwrap());
    drop(b.woken().unwrap());
    assert_eq!(keys.try_acquire(&'a').unwrap_err(), not_ready(SECOND));
    shared.pause_for(3 * SECOND);
    assert_eq!(keys.try_acquire(&'a').unwrap_err(), not_ready(3 * SECOND));
}

#[test]
fn a_key_that_is_paused_gives_up_its_place_in_the_shared_queue() {
    let (keys, shared, clock) = keyed(Throttle::builder(), at_once(1));
    let held = shared.try_acquire().unwrap();
    let [mut a, mut b] = ['a', 'b'].map(|key| waiting(keys.acquire(&key)));
    keys.pause_for(&'a', SECOND);
    assert_eq!((a.wakes(), a.poll().is_pending()), (1, true));
    drop(held);
    drop(b.woken().unwrap());
    clock.advance(SECOND);
    assert!(a.woken().is_ok());
}

#[test]
fn refusals_come_from_either_level() {
    let (keys, shared, clock) =
        keyed(at_once(1).max_wait(SECOND), at_once(1).max_queue(1).budget(Rate::per_second(9)));
    let _held = keys.try_acquire(&'a').unwrap();
    assert_eq!(now(keys.acquire_with_cost(&'a', 10)).unwrap_err(), ThrottleError::TooLarge);
    let mut b = waiting(keys.acquire(&'b'));
    assert_eq!(now(keys.acquire(&'c')).unwrap_err(), ThrottleError::QueueFull);
    clock.advance(SECOND);
    assert_eq!(b.woken().unwrap_err(), ThrottleError::TimedOut);
    assert_eq!(
        (shared.stats().refused, shared.stats().queued, keys.stats(&'b').refused),
        (2, 0, 1)
    );
}

#[test]
fn settling_corrects_both_levels() {
    let budget = || Throttle::builder().budget(Rate::per_second(10));
    let (keys, ..) = keyed(budget(), budget());
    keys.try_acquire_with_cost(&'a', 10).unwrap().settle(4);
    assert!(keys.try_acquire_with_cost(&'a', 6).is_ok());
}

#[test]
fn a_key_is_forgotten_once_unused_and_recovered_and_never_before() {
    for rate in [Rate::per_second(2), Rate::per_second(1).burst(2)] {
        let (keys, _, clock) = keyed(Throttle::builder().rate(rate), Throttle::builder());
        let (held, unpolled) = (keys.try_acquire(&'h').unwrap(), keys.acquire(&'u'));
        drop(keys.try_acquire(&'r'));
        keys.pause_for(&'p', 2 * SECOND);
        for (step, live) in [(SECOND - NANO, 4), (NANO, 3), (SECOND, 2), (100 * SECOND, 2)] {
            clock.advance(step);
            assert_eq!(keys.live_keys(), live);
        }
        drop((held, unpolled));
        assert_eq!(keys.live_keys(), 0);
    }
}

#[test]
fn closing_refuses_every_key_and_idle_waits_for_them_all() {
    let (keys, shared, _) = keyed(at_once(1), Throttle::builder());
    let [a, b] = ['a', 'b'].map(|key| keys.try_acquire(&key).unwrap());
    let mut waiter = waiting(keys.acquire(&'a'));
    keys.close();
    assert_eq!(waiter.woken().unwrap_err(), ThrottleError::Closed);
    assert_eq!(keys.try_acquire(&'c').unwrap_err(), ThrottleError::Closed);
    assert!(keys.is_closed() && !shared.is_closed());
    let mut idle = waiting(keys.idle());
    drop(a);
    assert!(idle.poll().is_pending());
    drop(b);
    idle.woken();
}
