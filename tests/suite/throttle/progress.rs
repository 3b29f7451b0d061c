//! What a batch can tell of its progress.

use std::time::Duration;

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::throttle::limiter::ServerRefusal;
use baton_sync::time::ManualClock;
use baton_sync::{Rate, Throttle, ThrottleError};

use super::{MILLI, SECOND, on_manual_clock, slots};
use crate::support::{now, waiting};

/// It has been refused once, after a success that took `trip`.
fn paced(limits: ThrottleBuilder, trip: Duration) -> (Throttle, ManualClock) {
    let (throttle, clock) = on_manual_clock(limits.adaptive());
    let [mut first, mut second] = [(); 2].map(|()| throttle.try_acquire().unwrap());
    clock.advance(trip);
    first.answered();
    drop(first);
    let _other = throttle.try_acquire().unwrap();
    second.refused(&ServerRefusal::default());
    (throttle, clock)
}

#[test]
fn the_estimated_wait_follows_the_learned_rate() {
    let (throttle, _) = paced(Throttle::builder(), 658 * MILLI);
    assert_eq!(throttle.stats().learned_rate, Some(Rate::per_minute(85).evenly()));
    let _queue = [(); 195].map(|()| waiting(throttle.acquire()));
    assert_eq!(throttle.estimated_wait(1).unwrap().as_secs(), 196 * 60 / 85);
}

#[test]
fn fail_fast_goes_by_the_learned_rate() {
    let (throttle, _) = paced(Throttle::builder().max_wait(10 * SECOND).fail_fast(), 658 * MILLI);
    let _queue = [(); 14].map(|()| waiting(throttle.acquire()));
    assert_eq!(now(throttle.acquire()).unwrap_err(), ThrottleError::TimedOut);
}

#[test]
fn a_learned_rate_and_an_even_pace_read_as_a_person_would_write_them() {
    for (trip, text) in [(7 * MILLI, "133/s"), (658 * MILLI, "85/min"), (20 * SECOND, "167/hour")] {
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
