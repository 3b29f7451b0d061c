//! Counting as the server does.

use std::cell::Cell;

use baton_sync::{KeyedThrottle, Rate, Throttle, ThrottleError};

use super::{MILLI, SECOND, drain, not_ready, on_manual_clock, slots};
use crate::support::{Manual, waiting};

const KINDS: [Rate; 2] = [Rate::per_second(1), Rate::per_second(1).burst(1)];

#[test]
fn a_charge_is_dated_at_the_earliest_of_its_answer_its_drop_and_its_transit_time() {
    for (rate, how) in
        KINDS.into_iter().flat_map(|rate| ["answer", "drop", "neither"].map(|how| (rate, how)))
    {
        let (throttle, clock) =
            on_manual_clock(Throttle::builder().rate(rate).max_transit(5 * SECOND));
        let mut permit = throttle.try_acquire().ok();
        let mut next = waiting(throttle.acquire());
        clock.advance(3 * SECOND);
        match how {
            "answer" => permit.as_mut().unwrap().answered(),
            "drop" => permit = None,
            _ => clock.advance(2 * SECOND),
        }
        clock.advance(SECOND - MILLI);
        // It has been dated, and neither of these dates it again.
        permit.iter_mut().for_each(|permit| permit.answered());
        drop(permit);
        next.assert_asleep();
        clock.advance(MILLI);
        assert!(next.woken().is_ok(), "{rate:?}, {how}");
    }
}

#[test]
fn a_charge_that_ran_out_of_transit_unseen_is_dated_when_it_did() {
    let (throttle, clock) =
        on_manual_clock(Throttle::builder().rate(Rate::per_minute(1)).max_transit(SECOND));
    let _unanswered = throttle.try_acquire().unwrap();
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(None));
    clock.advance(31 * SECOND);
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(30 * SECOND));
}

#[test]
fn an_answer_does_not_free_the_slot() {
    let (throttle, _) = on_manual_clock(slots(1).rate(Rate::per_second(9)).max_transit(SECOND));
    let mut streaming = throttle.try_acquire().unwrap();
    streaming.answered();
    assert_eq!(drain(&throttle), 0);
}

#[test]
fn a_bucket_whose_burst_covers_a_round_trip_loses_nothing() {
    let rate = Rate::per_second(100).burst(6);
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(rate).max_transit(SECOND));
    let mut in_transit = std::collections::VecDeque::new();
    for millisecond in 0..10_050 {
        while in_transit.front().is_some_and(|&(left, _)| left + 50 <= millisecond) {
            in_transit.pop_front();
        }
        in_transit.extend(std::iter::from_fn(|| Some((millisecond, throttle.try_acquire().ok()?))));
        clock.advance(MILLI);
    }
    assert_eq!(throttle.stats().admitted, 6 + 999);
}

#[test]
fn an_open_charge_is_settled_in_full_and_counts_against_a_rate_added_meanwhile() {
    let builder = Throttle::builder().budget(Rate::per_second(10)).max_transit(60 * SECOND);
    let (throttle, clock) = on_manual_clock(builder);
    let permit = throttle.try_acquire_with_cost(10).unwrap();
    clock.advance(30 * SECOND);
    throttle.set_rate(Rate::per_second(9)).unwrap();
    permit.settle(1);
    assert_eq!(drain(&throttle), 8);
}

#[test]
fn a_requests_own_transit_time_applies_only_where_the_throttle_has_none() {
    let rate = || Throttle::builder().rate(Rate::per_second(1));
    for (builder, free_after) in
        [(rate(), 6 * SECOND), (rate().max_transit(2 * SECOND), 3 * SECOND)]
    {
        let (throttle, clock) = on_manual_clock(builder);
        let _unanswered = throttle.request().or_max_transit(5 * SECOND).try_acquire().unwrap();
        clock.advance(free_after - MILLI);
        assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(MILLI));
    }
}

#[test]
fn an_answer_dates_the_charge_at_the_key_and_at_the_shared_throttle() {
    let limits = || Throttle::builder().rate(Rate::per_second(1)).max_transit(60 * SECOND);
    let (shared, clock) = on_manual_clock(limits());
    let keys =
        KeyedThrottle::builder(limits().clock(clock.clone())).shared(shared).build().unwrap();
    let mut permit = keys.try_acquire(&0).unwrap();
    clock.advance(2 * SECOND);
    assert_eq!(keys.try_acquire(&1).unwrap_err(), not_ready(None));
    permit.answered();
    assert_eq!(keys.try_acquire(&0).unwrap_err(), not_ready(SECOND));
}

#[test]
fn run_with_makes_its_future_only_once_it_is_let_through() {
    let ((throttle, _), made) = (on_manual_clock(slots(1)), Cell::new(0));
    let make = || {
        made.set(made.get() + 1);
        async { throttle.stats().in_flight }
    };
    let held = throttle.try_acquire().unwrap();
    let mut run = waiting(throttle.run_with(make));
    drop(held);
    assert_eq!(made.get(), 0);
    assert_eq!((run.woken(), made.get(), throttle.stats().in_flight), (Ok(1), 1, 0));
    throttle.close();
    assert_eq!(
        (Manual::new(throttle.run_with(make)).ready(), made.get()),
        (Err(ThrottleError::Closed), 1)
    );
}
