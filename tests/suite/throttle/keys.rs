//! One key's own limits, and the bounds over all keys.

use std::time::Duration;

use baton_sync::throttle::{KeyedThrottleBuilder, Limit, Priority, ThrottleBuilder};
use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Rate, Throttle, ThrottleError};

use super::{SECOND, not_ready, on_manual_clock, slots};
use crate::support::{now, waiting};

fn keyed(
    per_key: ThrottleBuilder,
    finish: impl FnOnce(KeyedThrottleBuilder<u32>) -> KeyedThrottleBuilder<u32>,
) -> (KeyedThrottle<u32>, ManualClock) {
    let clock = ManualClock::new();
    (finish(KeyedThrottle::builder(per_key.clock(clock.clone()))).build().unwrap(), clock)
}

fn per_second(count: u64) -> ThrottleBuilder {
    Throttle::builder().rate(Rate::per_second(count).burst(count))
}

fn drain(keys: &KeyedThrottle<u32>, key: u32) -> usize {
    std::iter::from_fn(|| keys.try_acquire(&key).ok()).count()
}

#[test]
fn set_limits_grants_no_fresh_burst_and_outlives_the_key() {
    let (keys, clock) = keyed(per_second(3), |keys| keys);
    assert_eq!(drain(&keys, 1), 3);
    keys.set_limits(&1, per_second(5)).unwrap();
    keys.set_limits(&2, per_second(1)).unwrap();
    assert_eq!([1, 2, 3].map(|key| drain(&keys, key)), [2, 1, 3]);
    clock.advance(60 * SECOND);
    assert_eq!(keys.live_keys(), 0);
    assert_eq!(keys.set_limits(&1, per_second(0)).unwrap_err().setting(), "rate");
    keys.reset_limits(&2);
    assert_eq!([1, 2].map(|key| drain(&keys, key)), [5, 3]);
}

#[test]
fn set_limits_reaches_those_who_wait() {
    let (keys, clock) = keyed(slots(1), |keys| keys);
    let _held = keys.try_acquire(&1).unwrap();
    let [mut large, mut next, mut last] =
        [9, 1, 1].map(|cost| waiting(keys.acquire_with_cost(&1, cost)));
    keys.set_limits(&1, slots(2).budget(Rate::per_second(5)).max_wait(SECOND)).unwrap();
    assert_eq!(large.woken().unwrap_err(), ThrottleError::TooLarge);
    let _next = next.woken().unwrap();
    clock.advance(SECOND);
    assert_eq!(last.woken().unwrap_err(), ThrottleError::TimedOut);
}

#[test]
fn a_key_past_max_keys_is_refused_until_another_has_recovered() {
    let (shared, _) = on_manual_clock(Throttle::builder());
    let (keys, clock) = keyed(per_second(1), |keys| keys.max_keys(100).shared(shared.clone()));
    for generation in 0..3 {
        let first = generation * 100;
        assert!((first..first + 100).all(|key| drain(&keys, key) == 1));
        assert_eq!(keys.try_acquire(&999).unwrap_err(), ThrottleError::TooManyKeys);
        assert_eq!(now(keys.acquire(&999)).unwrap_err(), ThrottleError::TooManyKeys);
        assert_eq!(keys.try_acquire(&first).unwrap_err(), not_ready(SECOND));
        clock.advance(SECOND);
    }
    assert_eq!((shared.stats().admitted, keys.refused_keys()), (300, 6));
    assert!(ThrottleError::TooManyKeys.to_string().contains("max_keys"));
}

#[test]
fn a_pause_is_kept_past_max_keys_and_the_bound_then_holds_again() {
    let (keys, clock) = keyed(slots(1), |keys| keys.max_keys(1));
    let held = keys.try_acquire(&1).unwrap();
    keys.pause_for(&2, SECOND);
    drop(held);
    assert_eq!(keys.try_acquire(&2).unwrap_err(), not_ready(SECOND));
    assert_eq!(keys.try_acquire(&3).unwrap_err(), ThrottleError::TooManyKeys);
    clock.advance(SECOND);
    let _third = keys.try_acquire(&3).unwrap();
    assert_eq!(keys.try_acquire(&4).unwrap_err(), ThrottleError::TooManyKeys);
}

#[test]
fn max_queue_bounds_the_waiters_of_all_keys_and_gives_way_to_a_higher_priority() {
    let (keys, _) = keyed(slots(1), |keys| keys.max_queue(6));
    let _held = [0, 1, 2, 3].map(|key| keys.try_acquire(&key).unwrap());
    let mut waiters: Vec<_> = (0..6).map(|id| waiting(keys.acquire(&(id % 3)))).collect();
    assert_eq!(now(keys.acquire(&3)).unwrap_err(), ThrottleError::QueueFull);
    assert!(now(keys.acquire(&4)).is_ok());

    let _urgent = waiting(keys.request(&3).priority(Priority::High).into_future());
    assert_eq!(waiters[5].woken().unwrap_err(), ThrottleError::QueueFull);
    assert_eq!((0..4).map(|key| keys.stats(&key).queued).sum::<usize>(), 6);
    waiters.truncate(4);
    let _in_the_place_left = waiting(keys.acquire(&3));
    assert_eq!(now(keys.acquire(&3)).unwrap_err(), ThrottleError::QueueFull);
}

#[test]
fn a_zero_bound_is_named() {
    let builder = || KeyedThrottle::<u32>::builder(Throttle::builder());
    assert_eq!(builder().max_keys(0).build().unwrap_err().setting(), "max_keys");
    assert_eq!(builder().max_queue(0).build().unwrap_err().setting(), "max_queue");
}

#[test]
fn a_waiter_at_its_key_hears_at_once_that_the_shared_throttle_has_shrunk_or_closed() {
    let (shared, _) = on_manual_clock(Throttle::builder().budget(Rate::per_second(100)));
    let (keys, _) = keyed(slots(1), |keys| keys.shared(shared.clone()));
    let _held = keys.try_acquire(&1).unwrap();
    let [mut small, mut large] = [1, 50].map(|cost| waiting(keys.acquire_with_cost(&1, cost)));
    shared.set_budget(Rate::per_second(10)).unwrap();
    assert_eq!(large.woken().unwrap_err(), ThrottleError::TooLarge);
    small.assert_asleep();
    shared.close();
    assert_eq!(small.woken().unwrap_err(), ThrottleError::Closed);
    assert_eq!(shared.stats().refused, 2);
}

#[test]
fn priorities_named_costs_and_estimates_reach_the_shared_throttle() {
    let (shared, shared_clock) =
        on_manual_clock(Throttle::builder().named_budget("output", Rate::per_second(10)));
    let (keys, _) = keyed(Throttle::builder(), |keys| keys.shared(shared.clone()));
    let request = |key| keys.request(&key).named_cost("output", 10);
    drop(request(0).try_acquire().unwrap());
    let mut normal = [1, 1].map(|key| waiting(request(key).into_future()));
    assert_eq!(request(1).estimated_wait(), Some(3 * SECOND));
    assert_eq!(keys.stats(&1).held_up_by, Some(Limit::Shared));
    assert_eq!(shared.stats().held_up_by, Some(Limit::NamedBudget("output")));
    let mut high = waiting(request(2).priority(Priority::High).into_future());
    shared_clock.advance(SECOND);
    assert!(high.woken().is_ok());
    normal[0].assert_asleep();
}

#[test]
fn a_key_is_resumed_alone_and_an_estimate_makes_no_key_live() {
    let (keys, _) = keyed(Throttle::builder(), |keys| keys);
    [1, 2].iter().for_each(|key| keys.pause_for(key, SECOND));
    let mut waiter = waiting(keys.acquire(&1));
    keys.resume(&1);
    assert!(waiter.woken().is_ok());
    assert_eq!(
        [2, 3].map(|key| keys.estimated_wait(&key, 1)),
        [Some(SECOND), Some(Duration::ZERO)]
    );
    assert_eq!(keys.stats(&3), Default::default());
}

#[test]
fn a_key_keeps_its_counts_and_its_meters_when_it_first_has_a_waiter() {
    for rate in [Rate::per_second(2), Rate::per_second(2).burst(2)] {
        let (keys, clock) = keyed(Throttle::builder().rate(rate), |keys| keys);
        let held = keys.try_acquire(&1).unwrap();
        assert_eq!(drain(&keys, 1), 1);
        let mut waiter = waiting(keys.acquire(&1));
        let stats = keys.stats(&1);
        assert_eq!(
            (stats.in_flight, stats.admitted, stats.refused, stats.rate),
            (1, 2, 1, Some(rate))
        );
        drop(held);
        clock.advance(SECOND);
        assert!(waiter.woken().is_ok());
    }
}

#[test]
fn a_key_counts_past_what_its_small_form_can_hold() {
    let (keys, _) = keyed(slots(70_000), |keys| keys);
    let held: Vec<_> = std::iter::from_fn(|| keys.try_acquire(&1).ok()).collect();
    assert_eq!((held.len(), keys.stats(&1).in_flight), (70_000, 70_000));
    let (keys, _) = keyed(per_second(1), |keys| keys);
    assert_eq!((0..=70_000).filter(|_| keys.try_acquire(&1).is_err()).count(), 70_000);
    assert_eq!(keys.stats(&1).refused, 70_000);
}

#[test]
fn a_keys_next_waiter_finds_the_shared_slot_that_came_free_with_its_own() {
    let (shared, _) = on_manual_clock(slots(1).max_queue(0));
    let (keys, _) = keyed(slots(1), |keys| keys.shared(shared));
    let held = keys.try_acquire(&1).unwrap();
    let waiters = [(); 3].map(|()| waiting(keys.acquire(&1)));
    drop(held);
    assert!(waiters.into_iter().all(|mut waiter| waiter.woken().is_ok()));
}

#[test]
fn a_wait_for_a_paused_key_does_not_count_against_the_shared_bounds() {
    let (shared, shared_clock) = on_manual_clock(slots(1).max_wait(SECOND));
    let (keys, _) = keyed(Throttle::builder(), |keys| keys.shared(shared.clone()));
    let held = shared.try_acquire().unwrap();
    let mut invited = waiting(keys.acquire(&1));
    drop(held);
    keys.pause_for(&1, 60 * SECOND);
    assert_eq!((invited.poll().is_pending(), shared.stats().queued), (true, 0));
    shared_clock.advance(60 * SECOND);
    keys.resume(&1);
    assert!(invited.woken().is_ok());
}
