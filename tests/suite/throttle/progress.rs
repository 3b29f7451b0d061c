//! What a batch can tell of its progress.

use std::time::Duration;

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::throttle::limiter::ServerRefusal;
use baton_sync::time::ManualClock;
use baton_sync::{Rate, Throttle, ThrottleError};

use super::{MILLI, SECOND, on_manual_clock, slots};
use crate::support::{now, waiting};

/// The sixth request at once has been refused, after a success that took `trip`.
fn paced(limits: ThrottleBuilder, trip: Duration) -> (Throttle, ManualClock) {
    let (throttle, clock) = on_manual_clock(limits.adaptive());
    let mut permits = [(); 6].map(|()| throttle.try_acquire().unwrap());
    clock.advance(trip);
    permits[0].answered();
    let [success, _rest @ .., mut last] = permits;
    drop(success);
    last.refused(&ServerRefusal::default());
    (throttle, clock)
}

#[test]
fn the_estimated_wait_follows_the_learned_rate() {
    let (throttle, _) = paced(Throttle::builder(), 3_290 * MILLI);
    assert_eq!(throttle.stats().learned_rate, Some(Rate::per_minute(85).evenly()));
    let _queue = [(); 195].map(|()| waiting(throttle.acquire()));
    assert_eq!(throttle.estimated_wait(1).unwrap().as_secs(), 196 * 60 / 85);
}

#[test]
fn a_rate_that_is_less_than_one_at_once_holds_when_the_answers_get_slower() {
    let (throttle, clock) = paced(Throttle::builder(), 20 * MILLI);
    let mut refusal = ServerRefusal::default();
    refusal.retry_after = Some(10 * SECOND);
    let call = |trip, refusal: Option<&ServerRefusal>| {
        clock.advance(throttle.estimated_wait(1).unwrap());
        let mut permit = throttle.try_acquire().unwrap();
        clock.advance(trip);
        refusal.map(|it| permit.refused(it)).is_none().then(|| permit.answered());
        drop(permit);
        let rate = throttle.stats().learned_rate.unwrap();
        rate.count() as f64 / rate.period().as_secs_f64()
    };
    (0..3).for_each(|_| _ = (call(20 * MILLI, None), call(MILLI, Some(&refusal))));
    let rates = [20, 200, 200, 200].map(|trip| call(trip * MILLI, None));
    assert!(rates[0] < 2.0 && rates.is_sorted(), "{rates:?}");
}

#[test]
fn requests_that_the_floor_lets_past_the_pace_leave_no_debt() {
    let (throttle, clock) = paced(Throttle::builder().min_concurrent(4), SECOND);
    clock.advance(SECOND);
    (0..1_000).for_each(|_| throttle.try_acquire().unwrap().failed());
    assert!(throttle.estimated_wait(1).unwrap() <= SECOND / 4);
}

#[test]
fn a_shared_throttle_counts_its_keys_refusals() {
    let shared = slots(9).build().unwrap();
    let keys = baton_sync::KeyedThrottle::builder(slots(1)).shared(shared.clone()).build().unwrap();
    keys.try_acquire(&'a').unwrap().overloaded();
    assert_eq!(shared.stats().server_refusals, 1);
}

#[test]
fn fail_fast_goes_by_the_learned_rate() {
    let (throttle, _) = paced(Throttle::builder().max_wait(10 * SECOND).fail_fast(), 3_290 * MILLI);
    let _queue = [(); 14].map(|()| waiting(throttle.acquire()));
    assert_eq!(now(throttle.acquire()).unwrap_err(), ThrottleError::TimedOut);
}

#[test]
fn a_learned_rate_and_an_even_pace_read_as_a_person_would_write_them() {
    for (trip, text) in
        [(35 * MILLI, "133/s"), (3_290 * MILLI, "85/min"), (100 * SECOND, "167/hour")]
    {
        let rate = paced(Throttle::builder(), trip).0.stats().learned_rate.unwrap();
        assert_eq!(rate.to_string(), format!("{text} evenly"));
    }
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(50)));
    for _ in 0..2 {
        throttle.try_acquire().unwrap().overloaded();
        clock.advance(SECOND);
    }
    assert_eq!(throttle.stats().even_pace.unwrap().to_string(), "50 per 1031 ms evenly");
}

#[test]
fn the_servers_refusals_the_retries_and_the_failures_are_counted_once_each() {
    let (throttle, clock) = on_manual_clock(slots(1));
    let counts = || {
        let stats = throttle.stats();
        [stats.admitted, stats.server_refusals, stats.retries, stats.failures, stats.refused]
    };
    throttle.try_acquire().unwrap().failed();
    assert_eq!(counts(), [1, 0, 0, 1, 0]);
    let advice = throttle.try_acquire().unwrap().refused(&ServerRefusal::default());
    clock.advance(SECOND);
    let mut retry = throttle.request().seniority(advice.seniority).try_acquire().unwrap();
    retry.refused(&ServerRefusal::default());
    (0..2).for_each(|_| retry.failed());
    drop(retry);
    assert_eq!(counts(), [3, 2, 1, 2, 0]);
}
