//! Bad settings and live changes.

use std::time::Duration;

use baton_sync::{KeyedThrottle, Rate, Throttle, ThrottleError};

use super::{MILLI, SECOND, drain, not_ready, on_manual_clock};
use crate::support::{now, waiting};

#[test]
fn a_bad_setting_is_named_and_changes_nothing() {
    let (live, _) =
        on_manual_clock(Throttle::builder().max_concurrent(1).rate(Rate::per_second(2)));
    let bad = [
        (Rate::per_second(0), "count"),
        (Rate::new(1, Duration::ZERO), "period"),
        (Rate::per_second(1).burst(0), "burst"),
    ];
    let mut errors = vec![
        (Throttle::builder().max_concurrent(0).build().unwrap_err(), "max_concurrent", "zero"),
        (live.set_max_concurrent(0).unwrap_err(), "max_concurrent", "zero"),
        (live.set_nth_rate(2, Rate::per_second(1)).unwrap_err(), "rate", "index"),
    ];
    for (rate, part) in bad {
        let keyed = KeyedThrottle::builder(Throttle::builder())
            .with_override(0, Throttle::builder().rate(rate));
        errors.extend([
            (Throttle::builder().rate(rate).build().unwrap_err(), "rate", part),
            (Throttle::builder().budget(rate).build().unwrap_err(), "budget", part),
            (keyed.build().unwrap_err(), "rate", part),
            (live.set_rate(rate).unwrap_err(), "rate", part),
            (live.set_budget(rate).unwrap_err(), "budget", part),
        ]);
    }
    for (error, setting, part) in errors {
        assert_eq!(error.setting(), setting);
        assert!(error.to_string().contains(setting) && error.to_string().contains(part), "{error}");
    }
    assert_eq!(drain(&live), 2);
}

#[test]
fn a_cost_that_can_never_fit_is_refused_at_once_even_from_the_middle_of_the_queue() {
    let (throttle, _) = on_manual_clock(
        Throttle::builder().max_concurrent(1).budget(Rate::per_second(100).burst(10)),
    );
    let held = throttle.try_acquire_with_cost(0).unwrap();
    let [mut head, mut small, mut large, mut last] =
        [9, 5, 6, 0].map(|cost| waiting(throttle.acquire_with_cost(cost)));
    assert_eq!(now(throttle.acquire_with_cost(11)).unwrap_err(), ThrottleError::TooLarge);
    assert_eq!(throttle.try_acquire_with_cost(11).unwrap_err(), ThrottleError::TooLarge);
    throttle.set_budget(Rate::per_second(5)).unwrap();
    assert_eq!(large.woken().unwrap_err(), ThrottleError::TooLarge);
    assert_eq!(head.woken().unwrap_err(), ThrottleError::TooLarge);
    drop(held);
    last.assert_asleep();
    drop(small.woken().unwrap());
    assert!(last.woken().is_ok());
}

#[test]
fn the_concurrency_limit_shrinks_and_grows_under_load() {
    let (throttle, _) = on_manual_clock(Throttle::builder().max_concurrent(3));
    let [first, second, _third] = [(); 3].map(|()| throttle.try_acquire().unwrap());
    throttle.set_max_concurrent(1).unwrap();
    let mut waiter = waiting(throttle.acquire());
    drop((first, second));
    waiter.assert_asleep();
    throttle.set_max_concurrent(2).unwrap();
    assert!(waiter.woken().is_ok());
}

#[test]
fn changing_a_rate_grants_no_fresh_burst() {
    let kinds = [
        Rate::per_second(10),
        Rate::per_second(10).burst(10),
        Rate::per_minute(10),
        Rate::per_second(99).burst(99),
    ];
    for (old, new) in kinds.iter().flat_map(|old| kinds.iter().map(move |new| (*old, *new))) {
        let (throttle, clock) = on_manual_clock(Throttle::builder().rate(old));
        let spent = drain(&throttle) as u64;
        throttle.set_rate(new).unwrap();
        let unspent = new.capacity().saturating_sub(spent);
        assert_eq!(drain(&throttle) as u64, unspent, "{old:?} to {new:?}");
        clock.advance(60 * SECOND);
        assert!(drain(&throttle) >= 10);
    }
}

#[test]
fn frequent_changes_do_not_stall_a_bucket() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(1).burst(1)));
    drain(&throttle);
    for step in 0..10 {
        throttle
            .set_rate(Rate::new(1 + step % 2, (1 + step as u32 % 2) * SECOND).burst(1))
            .unwrap();
        clock.advance(100 * MILLI);
    }
    assert_eq!(drain(&throttle), 1);
}

#[test]
fn a_rate_can_be_added_and_raised_while_the_head_sleeps() {
    let (throttle, _) = on_manual_clock(Throttle::builder().rate(Rate::per_second(100)));
    throttle.set_nth_rate(1, Rate::per_minute(1)).unwrap();
    assert_eq!(drain(&throttle), 1);
    let mut head = waiting(throttle.acquire());
    throttle.set_nth_rate(1, Rate::per_minute(2)).unwrap();
    assert!(head.woken().is_ok());
}

#[test]
fn a_budget_refunds_only_what_it_was_charged() {
    let (throttle, _) = on_manual_clock(Throttle::builder());
    let before = throttle.try_acquire_with_cost(50).unwrap();
    throttle.set_budget(Rate::per_second(10)).unwrap();
    let after = throttle.try_acquire_with_cost(10).unwrap();
    before.settle(0);
    after.settle(7);
    assert_eq!(drain(&throttle), 3);
}

#[test]
fn a_pause_holds_everyone_and_is_never_shortened() {
    let (throttle, clock) = on_manual_clock(Throttle::builder());
    throttle.pause_for(2 * SECOND);
    throttle.pause_for(SECOND);
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(2 * SECOND));
    let mut waiter = waiting(throttle.acquire());
    clock.advance(SECOND);
    waiter.assert_asleep();
    clock.advance(SECOND);
    assert!(waiter.woken().is_ok());
}

#[test]
fn room_that_the_old_limit_did_not_have_opens_up_gradually() {
    for old in [Rate::per_second(10), Rate::per_second(10).burst(10)] {
        let (throttle, clock) = on_manual_clock(Throttle::builder().rate(old));
        for _ in 0..100 {
            clock.advance(SECOND);
            assert_eq!(drain(&throttle), 10);
        }
        throttle.set_rate(Rate::per_minute(70)).unwrap();
        for expected in [0, 20, 20, 30] {
            assert_eq!(drain(&throttle), expected);
            clock.advance(20 * SECOND);
        }
    }
}

#[test]
fn a_change_assumes_no_more_spent_than_was_ever_spent() {
    let (slow, fast) = (Rate::per_second(1), Rate::per_minute(300));
    for (old, new) in
        [slow, slow.burst(1)].into_iter().flat_map(|old| [(old, fast), (old, fast.burst(300))])
    {
        for idle in [Duration::ZERO, 2 * SECOND, 60 * SECOND] {
            let (throttle, clock) = on_manual_clock(Throttle::builder().rate(old));
            assert_eq!(drain(&throttle), 1);
            clock.advance(idle);
            throttle.set_rate(new).unwrap();
            let still_counts = idle < if new.is_bucket() { SECOND } else { 60 * SECOND };
            assert_eq!(
                drain(&throttle),
                300 - usize::from(still_counts),
                "{old:?} to {new:?} after {idle:?}"
            );
        }
    }
}

#[test]
fn a_change_assumes_no_more_spent_than_the_old_rate_allowed() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(1)));
    for _ in 0..1_000 {
        clock.advance(SECOND);
        assert_eq!(drain(&throttle), 1);
    }
    throttle.set_rate(Rate::per_minute(300)).unwrap();
    assert_eq!(drain(&throttle), 240);
}

#[test]
fn what_a_longer_window_must_recall_counts_for_its_whole_period() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(10)));
    assert_eq!(drain(&throttle), 10);
    clock.advance(2 * SECOND);
    throttle.set_rate(Rate::per_minute(70)).unwrap();
    assert_eq!(drain(&throttle), 60);
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(58 * SECOND));
}

#[test]
fn changing_a_bucket_keeps_the_refunds_of_requests_in_flight() {
    let (throttle, _) =
        on_manual_clock(Throttle::builder().budget(Rate::per_minute(100).burst(100)));
    let permit = throttle.try_acquire_with_cost(100).unwrap();
    throttle.set_budget(Rate::per_minute(101).burst(100)).unwrap();
    permit.settle(40);
    assert_eq!(drain(&throttle), 60);
}

#[test]
fn two_changes_grant_no_fresh_burst_either() {
    let wide = Rate::per_minute(100);
    for (rate, narrow, wait) in
        [(wide.burst(100), wide.burst(1), Duration::ZERO), (wide, Rate::per_second(1), 59 * SECOND)]
    {
        let (throttle, clock) = on_manual_clock(Throttle::builder().rate(rate));
        assert_eq!(drain(&throttle), 100);
        clock.advance(wait);
        throttle.set_rate(narrow).unwrap();
        throttle.set_rate(rate).unwrap();
        assert!(drain(&throttle) <= 1, "{rate:?}");
    }
}
