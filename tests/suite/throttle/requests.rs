//! Priorities, named budgets, estimates and what the stats tell.

use std::time::Duration;

use baton_sync::throttle::Priority::{self, High, Low, Normal};
use baton_sync::throttle::{Acquire, Limit, Request};
use baton_sync::{Rate, Throttle, ThrottleError};

use super::{MILLI, SECOND, drain, not_ready, on_manual_clock, slots};
use crate::support::{Manual, now, waiting};

fn queued(request: Request) -> Manual<Acquire> {
    waiting(request.into_future())
}

fn queued_at<const N: usize>(
    throttle: &Throttle,
    priorities: [Priority; N],
) -> [Manual<Acquire>; N] {
    priorities.map(|priority| queued(throttle.request().priority(priority)))
}

#[test]
fn order_is_strict_between_levels_and_fifo_within() {
    let (throttle, _) = on_manual_clock(slots(1));
    let held = throttle.try_acquire().unwrap();
    let mut waiters = queued_at(&throttle, [Low, Normal, High, Normal, High, Low]);
    drop(held);
    for index in [2, 4, 1, 3, 0, 5] {
        drop(waiters[index].woken().unwrap());
    }
}

#[test]
fn a_higher_priority_that_fits_passes_a_lower_one_that_does_not() {
    let (throttle, _) = on_manual_clock(Throttle::builder().budget(Rate::per_second(10)));
    drop(throttle.try_acquire_with_cost(5));
    let _large = queued(throttle.request().cost(9));
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(None));
    assert!(throttle.request().priority(High).try_acquire().is_ok());
}

#[test]
fn at_a_full_queue_a_newcomer_takes_the_place_of_the_newest_of_the_lowest_level() {
    let (throttle, _) = on_manual_clock(slots(1).max_queue(3));
    let _held = throttle.try_acquire().unwrap();
    let mut waiters = queued_at(&throttle, [Low, Low, Normal]);
    let refusal = |priority| now(throttle.request().priority(priority).into_future()).unwrap_err();
    assert_eq!(refusal(Low), ThrottleError::QueueFull);
    let mut newcomers = Vec::new();
    for displaced in [1, 0, 2] {
        newcomers.push(queued(throttle.request().priority(High)));
        assert_eq!(waiters[displaced].woken().unwrap_err(), ThrottleError::QueueFull);
    }
    assert_eq!((refusal(High), throttle.stats().queued), (ThrottleError::QueueFull, 3));
}

#[test]
fn max_wait_fires_for_a_low_priority_that_is_starved() {
    let (throttle, clock) = on_manual_clock(slots(1).max_wait(2 * SECOND));
    let _held = throttle.try_acquire().unwrap();
    let [mut low] = queued_at(&throttle, [Low]);
    clock.advance(SECOND);
    let [mut high] = queued_at(&throttle, [High]);
    clock.advance(SECOND);
    assert_eq!(low.woken().unwrap_err(), ThrottleError::TimedOut);
    high.assert_asleep();
}

#[test]
fn a_retry_waits_at_its_old_seniority() {
    let (throttle, _) = on_manual_clock(slots(2));
    let [first, second] = [(); 2].map(|()| throttle.try_acquire().unwrap());
    let mut later = queued(throttle.request());
    let [mut second_again, mut first_again] =
        [&second, &first].map(|permit| queued(throttle.request().seniority(permit.seniority())));
    drop(first);
    for next in [&mut first_again, &mut second_again, &mut later] {
        drop(next.woken().unwrap());
    }
}

fn model() -> Throttle {
    on_manual_clock(
        Throttle::builder()
            .budget(Rate::per_minute(100))
            .named_budget("output", Rate::per_minute(10)),
    )
    .0
}

fn output(model: &Throttle, tokens: u64) -> Request {
    model.request().cost(0).named_cost("output", tokens)
}

#[test]
fn named_budgets_are_charged_together_or_not_at_all() {
    let model = model();
    drop(output(&model, 8).cost(10).try_acquire().unwrap());
    assert_eq!(output(&model, 3).cost(10).try_acquire().unwrap_err(), not_ready(60 * SECOND));
    assert_eq!(output(&model, 11).try_acquire().unwrap_err(), ThrottleError::TooLarge);
    assert_eq!(drain(&model), 90);
    assert!(output(&model, 2).try_acquire().is_ok());
}

#[test]
fn each_budget_is_settled_on_its_own() {
    let model = model();
    let mut permit = output(&model, 10).cost(100).try_acquire().unwrap();
    let mut next = queued(output(&model, 6));
    permit.settle_named("output", 4).unwrap();
    drop(next.woken().unwrap());
    assert_eq!(drain(&model), 0);
    permit.settle(30);
    assert_eq!((drain(&model), output(&model, 1).try_acquire().is_ok()), (70, false));
}

#[test]
fn a_named_cost_can_be_settled_again_and_only_the_estimate_is_refunded() {
    let model = model();
    let mut permit = output(&model, 4).try_acquire().unwrap();
    for (actual, room) in [(2, 8), (7, 3), (0, 5), (0, 5), (6, 4)] {
        permit.settle_named("output", actual).unwrap();
        let fits = |tokens| output(&model, tokens).estimated_wait() == Some(Duration::ZERO);
        assert!(fits(room) && !fits(room + 1), "settled at {actual}");
    }
}

#[test]
fn an_unknown_budget_is_named_and_nothing_is_charged() {
    let (model, unknown) = (model(), ThrottleError::UnknownBudget { name: "outptu" });
    let request = output(&model, 10).cost(50).named_cost("outptu", 0);
    assert_eq!(request.estimated_wait(), None);
    assert_eq!(request.clone().try_acquire().unwrap_err(), unknown);
    assert_eq!(request.blocking_acquire().unwrap_err(), unknown);
    assert!(unknown.to_string().contains("outptu"));
    let mut permit = output(&model, 10).cost(100).try_acquire().unwrap();
    assert_eq!(permit.settle_named("outptu", 0), Err(unknown));
    let zero = Throttle::builder().named_budget("output", Rate::per_second(0));
    assert_eq!(zero.build().unwrap_err().setting(), "named_budget");
}

#[test]
fn a_named_budget_that_shrinks_refuses_what_can_no_longer_fit() {
    let model = model();
    drop(output(&model, 2).try_acquire());
    let [mut large, mut small] = [9, 1].map(|tokens| queued(output(&model, tokens)));
    model.set_named_budget("output", Rate::per_minute(5)).unwrap();
    assert_eq!(large.woken().unwrap_err(), ThrottleError::TooLarge);
    assert!(small.woken().is_ok());
}

#[test]
fn fail_fast_refuses_at_once_what_would_time_out_and_so_lets_the_next_pass() {
    let builder =
        Throttle::builder().budget(Rate::per_minute(1_000)).max_wait(20 * SECOND).fail_fast();
    let (throttle, clock) = on_manual_clock(builder);
    drop(throttle.try_acquire_with_cost(500));
    assert_eq!(now(throttle.acquire_with_cost(900)).unwrap_err(), ThrottleError::TimedOut);
    assert!(now(throttle.acquire_with_cost(10)).is_ok());

    clock.advance(40 * SECOND);
    let mut just_in_time = waiting(throttle.acquire_with_cost(900));
    assert_eq!(now(throttle.acquire_with_cost(101)).unwrap_err(), ThrottleError::TimedOut);
    clock.advance(20 * SECOND);
    assert!(just_in_time.woken().is_ok());
}

#[test]
fn the_estimate_is_exact_for_one_rate_and_spends_nothing() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let window = Rate::new(random.u64(1..6), 60 * MILLI);
        let rate = if random.bool() { window } else { window.burst(random.u64(1..6)) };
        let (throttle, clock) = on_manual_clock(Throttle::builder().rate(rate));
        throttle.pause_for(random.u32(0..100) * MILLI);
        let mut waiters = Vec::new();
        for elapsed in (0..2_000).map(|step| step * MILLI) {
            if elapsed < 100 * MILLI && random.u8(..4) == 0 && waiters.len() < 20 {
                waiters.push((
                    elapsed + throttle.estimated_wait(1).unwrap(),
                    Manual::new(throttle.acquire()),
                ));
            }
            waiters.retain_mut(|(expected, waiter)| {
                let goes = waiter.poll().is_ready();
                assert_eq!(goes, elapsed == *expected, "{rate:?}, expected at {expected:?}");
                !goes
            });
            clock.advance(MILLI);
        }
        assert!(waiters.is_empty());
    }
}

#[test]
fn the_estimate_counts_only_those_ahead_and_is_none_for_what_can_never_go() {
    let (throttle, _) = on_manual_clock(Throttle::builder().budget(Rate::per_second(10).burst(10)));
    drain(&throttle);
    let _waiter = waiting(throttle.acquire_with_cost(10));
    assert_eq!(throttle.estimated_wait(5), Some(1_500 * MILLI));
    assert_eq!(throttle.request().cost(5).priority(High).estimated_wait(), Some(500 * MILLI));
    assert_eq!(throttle.estimated_wait(11), None);
    throttle.close();
    assert_eq!(throttle.estimated_wait(1), None);
}

#[test]
fn the_stats_say_why_the_queue_waits_and_for_how_long() {
    let rates = [Rate::per_second(5), Rate::per_minute(1)];
    let (throttle, clock) = on_manual_clock(slots(1).rate(rates[0]).rate(rates[1]).max_queue(1));
    let held = throttle.try_acquire().unwrap();
    assert_eq!(throttle.stats().held_up_by, None);
    let mut waiter = waiting(throttle.acquire());
    clock.advance(10 * SECOND);
    let why = || (throttle.stats().held_up_by.unwrap(), throttle.stats().longest_wait);
    assert_eq!(why(), (Limit::Concurrency, 10 * SECOND));
    drop(held);
    assert_eq!(why(), (Limit::Rate(1), 10 * SECOND));
    throttle.pause_for(90 * SECOND);
    assert_eq!((why().0, throttle.stats().paused_for), (Limit::Pause, 90 * SECOND));
    assert!(throttle.try_acquire().is_err() && now(throttle.acquire()).is_err());
    throttle.resume();
    clock.advance(50 * SECOND);
    drop(waiter.woken().unwrap());

    let stats = throttle.stats();
    assert_eq!((stats.waits, stats.waited, stats.longest_wait), (1, 60 * SECOND, Duration::ZERO));
    assert_eq!((stats.refused, stats.refusals.not_ready, stats.refusals.queue_full), (2, 1, 1));
    assert_eq!((stats.max_concurrent, stats.rate, stats.budget), (Some(1), Some(rates[0]), None));
    assert_eq!(throttle.rates(), [(Limit::Rate(0), rates[0]), (Limit::Rate(1), rates[1])]);
}
