//! An even pace: asked for, and fallen back on.

use baton_sync::throttle::Limit;
use baton_sync::{Rate, Throttle};

use super::{MILLI, NANO, SECOND, drain, not_ready, on_manual_clock};
use crate::support::waiting;

fn fifty() -> baton_sync::throttle::ThrottleBuilder {
    Throttle::builder().rate(Rate::per_second(50))
}

#[test]
fn requests_leave_one_interval_apart_whenever_they_are_answered_and_idling_saves_nothing_up() {
    let rate = Rate::per_second(50).evenly();
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(rate).max_transit(9 * SECOND));
    clock.advance(60 * SECOND);
    let mut unanswered = Vec::new();
    for _ in 0..50 {
        unanswered.push(throttle.try_acquire().unwrap());
        clock.advance(20 * MILLI - NANO);
        assert!(throttle.try_acquire().is_err());
        clock.advance(NANO);
    }
    // It is still a window, whose open charges count in full.
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(None));
    assert_eq!(throttle.rates(), [(Limit::Rate(0), rate)]);
}

#[test]
fn a_late_timer_costs_none_of_the_rate() {
    let (throttle, clock) =
        on_manual_clock(Throttle::builder().rate(Rate::per_minute(60_000).evenly()));
    let passed: usize = (0..100).map(|_| (drain(&throttle), clock.advance(7 * MILLI)).0).sum();
    assert_eq!(passed, 1 + 99 * 7);
}

#[test]
fn waiters_are_woken_one_interval_apart_and_the_estimate_says_so() {
    let (throttle, clock) =
        on_manual_clock(Throttle::builder().rate(Rate::per_second(10).evenly()));
    assert_eq!(drain(&throttle), 1);
    let waiters = [(); 3].map(|()| waiting(throttle.acquire()));
    assert_eq!(throttle.estimated_wait(1), Some(400 * MILLI));
    for mut waiter in waiters {
        waiter.assert_asleep();
        clock.advance(100 * MILLI);
        assert!(waiter.woken().is_ok());
    }
}

#[test]
fn a_budgets_gap_follows_the_cost_as_it_is_settled() {
    for (actual, gap) in [(400, 400), (100, 100), (700, 700)] {
        let (throttle, _) =
            on_manual_clock(Throttle::builder().budget(Rate::per_second(1_000).evenly()));
        throttle.try_acquire_with_cost(400).unwrap().settle(actual);
        assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(gap * MILLI));
    }
}

#[test]
fn the_last_of_burst_and_evenly_counts_and_other_rates_print_as_they_did() {
    let rate = Rate::per_second(5);
    assert_eq!((rate.burst(2).evenly(), rate.evenly().burst(2)), (rate.evenly(), rate.burst(2)));
    // Replicas of a fleet compare their limits by this text.
    assert_eq!(format!("{rate:?}"), "Rate { count: 5, period: 1s, burst: None }");
}

#[test]
fn a_stray_refusal_brings_an_even_pace_that_soon_wears_off() {
    let (throttle, clock) = on_manual_clock(fifty());
    throttle.try_acquire().unwrap().overloaded();
    clock.advance(2 * SECOND);
    assert_eq!(
        (throttle.stats().even_pace, drain(&throttle)),
        (Some(Rate::per_second(50).evenly()), 1)
    );
    clock.advance(8 * SECOND);
    assert_eq!((throttle.stats().even_pace, drain(&throttle)), (None, 50));
}

#[test]
fn a_refusal_at_the_even_pace_slows_it_a_little_and_makes_it_last_longer() {
    let (throttle, clock) = on_manual_clock(fifty());
    for _ in 0..2 {
        throttle.try_acquire().unwrap().overloaded();
        clock.advance(SECOND);
    }
    clock.advance(60 * SECOND);
    let period = throttle.stats().even_pace.unwrap().period();
    assert!((1_020 * MILLI..1_050 * MILLI).contains(&period), "{period:?}");
    clock.advance(60 * SECOND);
    assert_eq!(drain(&throttle), 50);
}

#[test]
fn a_fallback_keeps_to_the_shortest_period_and_not_to_a_daily_quota() {
    let (throttle, _) = on_manual_clock(fifty().rate(Rate::new(1_000, 86_400 * SECOND)));
    throttle.try_acquire().unwrap().overloaded();
    assert_eq!((drain(&throttle), throttle.estimated_wait(1)), (1, Some(20 * MILLI)));
}

#[test]
fn no_gap_is_longer_than_the_period_nor_a_fallbacks_for_a_long_quota_than_ten_seconds() {
    let (even, clock) =
        on_manual_clock(Throttle::builder().budget(Rate::per_minute(1_000).evenly()));
    even.try_acquire_with_cost(0).unwrap().settle(u64::MAX);
    clock.advance(60 * SECOND);
    assert!(even.try_acquire().is_ok());

    let (daily, _) =
        on_manual_clock(Throttle::builder().budget(Rate::new(1_000_000, 86_400 * SECOND)));
    daily.try_acquire().unwrap().overloaded();
    drop(daily.try_acquire_with_cost(100_000).unwrap());
    assert_eq!(daily.try_acquire().unwrap_err(), not_ready(10 * SECOND));
}
