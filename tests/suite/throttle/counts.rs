//! A server's counts, as a correction to the throttle's own.

use std::time::Duration;

use baton_sync::throttle::Limit;
use baton_sync::throttle::limiter::Remaining;
use baton_sync::{Rate, Throttle};

use super::{MILLI, SECOND, drain, not_ready, on_manual_clock};

fn said(of: Limit, limit: u64, left: u64, reset_in: Duration) -> Remaining {
    let mut remaining = Remaining::new(of, left, reset_in);
    remaining.limit = Some(limit);
    remaining
}

#[test]
fn a_buckets_reset_is_when_it_is_full_so_a_small_request_soon_fits() {
    let typed = Throttle::builder().budget(Rate::per_minute(30_000).burst(30_000));
    let bare = Remaining::new(Limit::Budget(0), 202, 59_595 * MILLI);
    let mut described = said(bare.of, 30_000, bare.left, bare.reset_in);
    described.is_bucket = true;
    for (builder, remaining) in [(typed, bare), (Throttle::builder(), described)] {
        let (throttle, clock) = on_manual_clock(builder);
        throttle.try_acquire_with_cost(400).unwrap().answered_with(&[remaining]);
        let wait = throttle.estimated_wait(400).unwrap();
        assert!((395 * MILLI..397 * MILLI).contains(&wait), "{wait:?}");
        assert_eq!(throttle.try_acquire_with_cost(400).unwrap_err(), not_ready(wait));
        clock.advance(wait);
        assert!(throttle.try_acquire_with_cost(400).is_ok());
    }
}

#[test]
fn counts_that_agree_with_the_meters_cost_nothing_however_their_reset_is_rounded() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::new(10, 2 * SECOND)));
    for _ in 0..3 {
        for left in (0..10).rev() {
            throttle.try_acquire().unwrap().answered_with(&[said(
                Limit::Rate(0),
                10,
                left,
                3 * SECOND,
            )]);
        }
        assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(2 * SECOND));
        clock.advance(2 * SECOND);
    }
}

#[test]
fn what_someone_else_has_spent_is_owed_until_the_reset() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_minute(100)));
    throttle.try_acquire().unwrap().answered_with(&[said(Limit::Rate(0), 100, 30, 20 * SECOND)]);
    assert_eq!((drain(&throttle), throttle.estimated_wait(1)), (30, Some(20 * SECOND)));
    clock.advance(20 * SECOND);
    assert_eq!(drain(&throttle), 69);
}

#[test]
fn a_quota_with_a_longer_period_than_any_that_was_typed_in_is_kept_to_as_well() {
    let (throttle, _) = on_manual_clock(Throttle::builder().rate(Rate::per_second(1)));
    throttle.try_acquire().unwrap().answered_with(&[said(Limit::Rate(0), 5_000, 0, 900 * SECOND)]);
    assert_eq!(throttle.estimated_wait(1), Some(900 * SECOND));
}

#[test]
fn with_no_limit_typed_in_the_headers_supply_one_for_the_next_window_too() {
    let (throttle, clock) = on_manual_clock(Throttle::builder());
    let mut remaining = said(Limit::Rate(0), 20, 4, 5 * SECOND);
    remaining.period = Some(60 * SECOND);
    throttle.try_acquire().unwrap().answered_with(&[remaining]);
    assert_eq!(drain(&throttle), 4);
    clock.advance(5 * SECOND);
    assert_eq!((drain(&throttle), throttle.estimated_wait(1)), (20, Some(60 * SECOND)));
}

#[test]
fn the_figures_date_from_the_requests_arrival_and_not_from_a_slow_answer() {
    let (throttle, clock) = on_manual_clock(Throttle::builder());
    let mut permit = throttle.request().or_estimated_transit(10 * SECOND).try_acquire().unwrap();
    clock.advance(20 * SECOND);
    permit.answered_with(&[Remaining::new(Limit::Rate(0), 0, 30 * SECOND)]);
    let wait = throttle.estimated_wait(1).unwrap();
    assert!((10 * SECOND..11 * SECOND).contains(&wait), "{wait:?}");
}

#[test]
fn no_figure_holds_a_request_past_its_reset() {
    let mut slow_refill = Remaining::new(Limit::Rate(0), 0, 10 * SECOND);
    slow_refill.is_bucket = true;
    for remaining in [slow_refill, said(Limit::Rate(0), 0, 0, 10 * SECOND)] {
        let (throttle, clock) = on_manual_clock(Throttle::builder());
        for _ in 0..2 {
            clock.advance(3_600 * SECOND);
            throttle
                .request()
                .or_estimated_transit(SECOND)
                .try_acquire()
                .unwrap()
                .answered_with(&[remaining]);
        }
        assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(10 * SECOND));
        clock.advance(10 * SECOND);
        assert!(throttle.try_acquire().is_ok());
    }
}

#[test]
fn a_quota_is_forgotten_when_answers_after_its_reset_no_longer_mention_it() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(50)));
    throttle.try_acquire().unwrap().answered_with(&[said(Limit::Rate(0), 10, 0, 600 * SECOND)]);
    clock.advance(600 * SECOND);
    throttle.try_acquire().unwrap().answered();
    assert_eq!(drain(&throttle), 49);
}

#[test]
fn a_reset_that_need_not_restore_the_limit_gives_its_share_and_a_failure_then_stalls_nobody() {
    for (period, expected) in [(Some(100 * SECOND), 5), (None, 1)] {
        let (throttle, clock) = on_manual_clock(Throttle::builder().max_transit(SECOND));
        let mut quota = said(Limit::Rate(0), 50, 0, 10 * SECOND);
        (quota.period, quota.restores_limit) = (period, false);
        throttle.try_acquire().unwrap().answered_with(&[quota]);
        clock.advance(10 * SECOND);
        let sent = Vec::from_iter(std::iter::from_fn(|| throttle.try_acquire().ok()).take(50));
        assert_eq!(sent.len(), expected);
        sent.into_iter().for_each(|mut permit| permit.failed());
        assert!(throttle.try_acquire().is_ok());
    }
}
