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
    for permit in &mut permits {
        assert!(permit.timed_out().is_worth_retrying);
        assert_eq!((learned(&throttle), throttle.stats().paused_for), (5, Duration::ZERO));
    }
    drop(permits);
    assert_eq!((throttle.stats().failures, throttle.stats().server_refusals), (0, 0));
}

#[test]
fn a_gateway_that_fails_one_request_in_ten_at_once_does_not_slow_it() {
    let (throttle, clock) = on_manual_clock(slots(10).adaptive());
    for _ in 0..20 {
        round(&throttle, &clock, |_| SECOND);
        assert!(!throttle.try_acquire().unwrap().timed_out().is_worth_retrying);
    }
    assert_eq!(learned(&throttle), 10);
}

#[test]
fn a_refusal_of_the_first_of_a_new_batch_does_not_undo_what_it_has_found() {
    let (throttle, clock) = on_manual_clock(slots(32).adaptive());
    (0..5).for_each(|_| _ = round(&throttle, &clock, |_| SECOND));
    let mut first = throttle.try_acquire().unwrap();
    throttle.pause_for(SECOND);
    let _batch = crate::support::waiting(throttle.acquire());
    first.overloaded();
    assert_eq!(learned(&throttle), 32);
}

#[test]
fn one_timeout_among_quick_answers_is_overlooked_and_two_in_a_row_are_not() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().adaptive());
    throttle.try_acquire().unwrap().answered();
    let mut permits = all_that_fit(&throttle);
    clock.advance(10 * SECOND);
    assert_eq!((permits[9].timed_out().is_worth_retrying, learned(&throttle)), (false, 10));
    assert_eq!((permits[7].timed_out().is_worth_retrying, learned(&throttle)), (true, 5));
}

#[test]
fn a_timeout_changes_nothing_at_a_throttle_that_was_told_its_limits() {
    let (throttle, _) = on_manual_clock(slots(4).rate(baton_sync::Rate::per_second(100)));
    assert!(all_that_fit(&throttle).iter_mut().all(|it| !it.timed_out().is_worth_retrying));
    assert_eq!((all_that_fit(&throttle).len(), throttle.stats().even_pace), (4, None));
}
