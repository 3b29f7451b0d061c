//! Servers that queue, and timeouts.

use std::time::Duration;

use baton_sync::time::ManualClock;
use baton_sync::{Throttle, ThrottlePermit};

use super::{all_that_fit, learned};
use crate::throttle::{MILLI, SECOND, on_manual_clock, slots};

/// Sends all that fit, and answers them together after the time that `trip` gives for that many.
fn round(throttle: &Throttle, clock: &ManualClock, trip: impl Fn(u32) -> Duration) -> usize {
    let mut permits = Vec::new();
    while permits.len() < learned(throttle) {
        permits.extend(all_that_fit(throttle));
        clock.advance(MILLI);
    }
    clock.advance(trip(permits.len() as u32));
    permits.iter_mut().map(ThrottlePermit::answered).count()
}

#[test]
fn it_stops_growing_where_more_at_once_deliver_no_more() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().adaptive());
    let rounds = [(); 200].map(|()| round(&throttle, &clock, |sent| SECOND * sent.max(30) / 30));
    assert!(rounds[20..].iter().all(|sent| (15..120).contains(sent)), "{rounds:?}");
}

#[test]
fn answers_that_are_slow_whatever_the_load_do_not_stop_it() {
    let (throttle, clock) = on_manual_clock(slots(500).adaptive());
    assert_eq!([(); 12].map(|()| round(&throttle, &clock, |_| 600 * SECOND))[11], 500);
}

#[test]
fn a_round_of_timeouts_halves_it_once_and_pauses_nobody() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().adaptive());
    let mut permits = all_that_fit(&throttle);
    clock.advance(10 * SECOND);
    for _ in 0..2 {
        assert!(permits[9].timed_out().is_worth_retrying);
        assert_eq!((learned(&throttle), throttle.stats().paused_for), (5, Duration::ZERO));
    }
    assert!(!permits[0].timed_out().is_worth_retrying, "it was alone when it left");
    drop(permits);
    assert_eq!((throttle.stats().failures, throttle.stats().server_refusals), (2, 0));
}

#[test]
fn one_timeout_among_quick_answers_is_overlooked_and_two_in_a_row_are_not() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().adaptive());
    throttle.try_acquire().unwrap().answered();
    let mut permits = all_that_fit(&throttle);
    clock.advance(10 * SECOND);
    assert_eq!((permits[9].timed_out().is_worth_retrying, learned(&throttle)), (false, 10));
    assert_eq!((permits[7].timed_out().is_worth_retrying, learned(&throttle)), (true, 4));
}

#[test]
fn a_timeout_changes_nothing_at_a_throttle_that_was_told_its_limits() {
    let (throttle, _) = on_manual_clock(slots(4).rate(baton_sync::Rate::per_second(100)));
    assert!(all_that_fit(&throttle).iter_mut().all(|it| !it.timed_out().is_worth_retrying));
    assert_eq!((all_that_fit(&throttle).len(), throttle.stats().even_pace), (4, None));
}
