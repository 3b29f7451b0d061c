//! Waiting, cancelling, shedding load and shutting down.

use std::future::pending;
use std::time::Duration;

use baton_sync::{Rate, Throttle, ThrottleError};

use super::{SECOND, drain, not_ready, on_manual_clock};
use crate::support::{Manual, assert_panics, now, waiting, waker_running, watchdog};

#[test]
fn waiting_for_a_slot_saves_up_no_tokens() {
    let (throttle, clock) =
        on_manual_clock(Throttle::builder().max_concurrent(2).rate(Rate::per_second(1).burst(1)));
    let first = throttle.try_acquire().unwrap();
    clock.advance(SECOND);
    let second = throttle.try_acquire().unwrap();
    let [mut third, mut fourth] = [(); 2].map(|()| waiting(throttle.acquire()));
    clock.advance(60 * SECOND);
    drop((first, second));
    let _third = third.woken().unwrap();
    assert!(fourth.poll().is_pending());
    clock.advance(SECOND);
    assert!(fourth.woken().is_ok());
}

#[test]
fn a_small_request_does_not_overtake_a_large_one_but_goes_once_that_is_cancelled() {
    let (throttle, _) = on_manual_clock(Throttle::builder().budget(Rate::per_second(10)));
    drop(throttle.try_acquire_with_cost(5));
    let [large, unpolled, mut small] =
        [6, 1, 1].map(|cost| waiting(throttle.acquire_with_cost(cost)));
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(None));
    drop((large, unpolled));
    drop(small.woken().unwrap());
    assert_eq!(drain(&throttle), 4);
}

#[test]
fn a_hundred_thousand_waiters_keep_one_timer_running() {
    let (throttle, clock) =
        on_manual_clock(Throttle::builder().rate(Rate::per_second(1)).max_wait(SECOND * 3 / 2));
    drain(&throttle);
    let refused_before = throttle.stats().refused;
    let mut waiters: Vec<_> = (0..100_000).map(|_| waiting(throttle.acquire())).collect();
    assert_eq!((clock.sleepers(), throttle.stats().queued), (1, 100_000));
    clock.advance(SECOND);
    assert!(waiters[0].woken().is_ok() && waiters[1].poll().is_pending());
    assert_eq!(clock.sleepers(), 1);
    clock.advance(SECOND / 2);
    assert!(
        waiters[1..]
            .iter_mut()
            .all(|waiter| waiter.woken().unwrap_err() == ThrottleError::TimedOut)
    );
    assert_eq!((clock.sleepers(), throttle.stats().refused), (0, refused_before + 99_999));
}

#[test]
fn max_wait_counts_from_each_requests_own_arrival() {
    let (throttle, clock) =
        on_manual_clock(Throttle::builder().max_concurrent(1).max_wait(2 * SECOND));
    let _held = throttle.try_acquire().unwrap();
    let mut first = waiting(throttle.acquire());
    clock.advance(SECOND);
    let mut second = waiting(throttle.acquire());
    clock.advance(SECOND);
    assert_eq!(first.woken().unwrap_err(), ThrottleError::TimedOut);
    assert!(second.poll().is_pending());
    clock.advance(SECOND);
    assert_eq!(second.woken().unwrap_err(), ThrottleError::TimedOut);
}

#[test]
fn a_full_queue_refuses_and_the_stats_say_so() {
    let (throttle, _) = on_manual_clock(Throttle::builder().max_concurrent(1).max_queue(2));
    let _held = now(throttle.acquire()).unwrap();
    let [_first, second] = [(); 2].map(|()| waiting(throttle.acquire()));
    assert_eq!(now(throttle.acquire()).unwrap_err(), ThrottleError::QueueFull);
    let stats = throttle.stats();
    assert_eq!((stats.in_flight, stats.queued, stats.admitted, stats.refused), (1, 2, 1, 1));
    drop(second);
    waiting(throttle.acquire());
}

#[test]
fn with_no_queue_or_no_wait_a_request_goes_at_once_or_not_at_all() {
    watchdog(|| {
        let one = || Throttle::builder().max_concurrent(1);
        for (builder, error) in [
            (one().max_queue(0), ThrottleError::QueueFull),
            (one().max_wait(Duration::ZERO), ThrottleError::TimedOut),
        ] {
            let (throttle, _) = on_manual_clock(builder);
            let _held = now(throttle.acquire()).unwrap();
            assert_eq!(throttle.blocking_acquire().unwrap_err(), error);
        }
    });
}

#[test]
fn closing_refuses_every_waiter_and_idle_waits_for_the_last_permit() {
    let (throttle, _) = on_manual_clock(Throttle::builder().max_concurrent(1));
    now(throttle.idle());
    let held = throttle.try_acquire().unwrap();
    let waiters = [(); 3].map(|()| waiting(throttle.acquire()));
    let mut idle = waiting(throttle.idle());
    throttle.close();
    assert!(
        waiters.into_iter().all(|mut waiter| waiter.woken().unwrap_err() == ThrottleError::Closed)
    );
    throttle.set_max_concurrent(5).unwrap();
    assert_eq!(throttle.try_acquire().unwrap_err(), ThrottleError::Closed);
    idle.assert_asleep();
    drop(held);
    idle.woken();
}

#[test]
fn idle_also_waits_for_the_queue() {
    let (throttle, _) = on_manual_clock(Throttle::builder());
    throttle.pause_for(SECOND);
    let waiter = waiting(throttle.acquire());
    let mut idle = waiting(throttle.idle());
    drop(waiter);
    idle.woken();
}

#[test]
fn run_holds_its_permit_only_while_the_future_runs() {
    let (throttle, _) = on_manual_clock(Throttle::builder().max_concurrent(1));
    let running = waiting(throttle.run(pending::<()>()));
    let mut next = waiting(throttle.run(async { throttle.stats().in_flight }));
    drop(running);
    assert_eq!((next.woken(), throttle.stats().in_flight), (Ok(1), 0));
    throttle.close();
    assert_eq!(
        Manual::new(throttle.run(async { unreachable!() })).ready(),
        Err::<(), _>(ThrottleError::Closed)
    );
}

#[test]
fn a_waker_that_panics_when_the_baton_passes_leaks_no_slot_and_strands_nobody() {
    let (throttle, _) = on_manual_clock(Throttle::builder().max_concurrent(1));
    let _held = throttle.try_acquire().unwrap();
    let mut head = waiting(throttle.acquire()).with_waker(waker_running(|| panic!("boom")));
    let mut next = waiting(throttle.acquire());
    assert_panics("boom", || throttle.set_max_concurrent(3));
    let _permits = (next.woken().unwrap(), head.ready().unwrap());
    assert_eq!(throttle.stats().in_flight, 3);
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn a_tokio_clock_follows_paused_time() {
    let builder =
        Throttle::builder().rate(Rate::new(2, 3600 * SECOND)).clock(baton_sync::time::TokioClock);
    let (throttle, start) = (builder.build().unwrap(), tokio::time::Instant::now());
    for hours in [0, 0, 1, 1, 2] {
        drop(tokio::time::timeout(7200 * SECOND, throttle.acquire()).await.unwrap().unwrap());
        assert_eq!(start.elapsed(), hours * 3600 * SECOND);
    }
}
