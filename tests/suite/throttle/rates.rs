//! The arithmetic of windows, buckets and budgets.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use baton_sync::time::{Clock, Sleep};
use baton_sync::{Rate, Throttle};

use super::{MILLI, NANO, SECOND, drain, not_ready, on_manual_clock};

const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

#[test]
fn a_window_slides_to_the_nanosecond() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(3)));
    drop(throttle.try_acquire().unwrap());
    clock.advance(NANO);
    assert_eq!(drain(&throttle), 2);
    clock.advance(SECOND - 2 * NANO);
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(NANO));
    for expected in [1, 2, 0] {
        clock.advance(NANO);
        assert_eq!(drain(&throttle), expected);
    }
}

#[test]
fn every_rate_applies() {
    let (throttle, clock) =
        on_manual_clock(Throttle::builder().rate(Rate::per_second(2)).rate(Rate::per_minute(3)));
    assert_eq!(drain(&throttle), 2);
    clock.advance(SECOND);
    assert_eq!(drain(&throttle), 1);
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(59 * SECOND));
}

#[test]
fn idling_earns_no_more_than_the_burst() {
    for (rate, burst) in [(Rate::per_second(10), 10), (Rate::per_second(10).burst(3), 3)] {
        let (throttle, clock) = on_manual_clock(Throttle::builder().rate(rate));
        for _ in 0..2 {
            assert_eq!(drain(&throttle), burst);
            clock.advance(YEAR + 50 * MILLI);
        }
        assert_eq!(drain(&throttle), burst);
        clock.advance(99 * MILLI);
        assert_eq!(drain(&throttle), 0);
    }
}

#[test]
fn fractions_of_a_token_add_up_however_often_it_is_tried() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(3).burst(2)));
    assert_eq!(drain(&throttle), 2);
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(Duration::from_nanos(333_333_334)));
    let step = |_| {
        clock.advance(MILLI);
        drain(&throttle)
    };
    assert_eq!((0..10_000).map(step).sum::<usize>(), 30);
}

#[test]
fn a_failed_try_charges_none_of_the_limits() {
    let builder = Throttle::builder()
        .max_concurrent(2)
        .rate(Rate::per_second(2))
        .budget(Rate::per_second(10));
    let (throttle, _) = on_manual_clock(builder);
    let _held = throttle.try_acquire_with_cost(6).unwrap();
    for _ in 0..5 {
        assert_eq!(throttle.try_acquire_with_cost(5).unwrap_err(), not_ready(SECOND));
    }
    assert_eq!(throttle.try_acquire_with_cost(4).unwrap().cost(), 4);
}

#[test]
fn a_clock_that_steps_back_earns_nothing_and_loses_nothing() {
    #[derive(Clone)]
    struct Settable(Arc<Mutex<Instant>>);

    impl Clock for Settable {
        fn now(&self) -> Instant {
            *self.0.lock().unwrap()
        }

        fn sleep_until(&self, _: Instant) -> Sleep {
            Sleep::new(std::future::pending())
        }
    }

    for rate in [Rate::per_second(2), Rate::per_second(2).burst(2)] {
        let start = Instant::now();
        let clock = Settable(Arc::new(Mutex::new(start + SECOND)));
        let throttle = Throttle::builder().rate(rate).clock(clock.clone()).build().unwrap();
        for (seconds, expected) in [(10, 2), (5, 0), (0, 0), (10, 0), (11, 2)] {
            *clock.0.lock().unwrap() = start + seconds * SECOND;
            assert_eq!(drain(&throttle), expected);
        }
    }
}

#[test]
fn rates_from_one_a_year_to_ten_billion_a_second_are_exact() {
    for (count, period) in [(1, YEAR), (10_000_000_000, SECOND), (u64::MAX, YEAR), (u64::MAX, NANO)]
    {
        for budget in [Rate::new(count, period), Rate::new(count, period).burst(count)] {
            let (throttle, clock) = on_manual_clock(Throttle::builder().budget(budget));
            for _ in 0..3 {
                drop(throttle.try_acquire_with_cost(count).unwrap());
                assert_eq!(throttle.try_acquire_with_cost(count).unwrap_err(), not_ready(period));
                clock.advance(period);
            }
        }
    }
}

#[test]
fn the_largest_settings_do_not_overflow() {
    let longest = Rate::new(u64::MAX, Duration::MAX);
    for budget in [longest, longest.burst(u64::MAX), Rate::new(1, Duration::MAX).burst(u64::MAX)] {
        let builder = Throttle::builder()
            .max_concurrent(usize::MAX)
            .max_queue(usize::MAX)
            .max_wait(Duration::MAX);
        let (throttle, clock) =
            on_manual_clock(builder.budget(budget).rate(Rate::new(u64::MAX, NANO).burst(u64::MAX)));
        let permits = [(); 3].map(|()| throttle.try_acquire_with_cost(1).unwrap());
        permits.into_iter().for_each(|permit| permit.settle(u64::MAX));
        throttle.set_max_concurrent(usize::MAX).unwrap();
        throttle.set_budget(longest.burst(u64::MAX - 1)).unwrap();
        let mut waiter = crate::support::waiting(throttle.acquire_with_cost(u64::MAX - 1));
        clock.advance(Duration::MAX);
        throttle.pause_for(Duration::MAX);
        assert!(waiter.poll().is_pending());
    }
}

#[test]
fn settling_charges_an_excess_and_refunds_a_saving() {
    for budget in [Rate::per_second(100), Rate::per_second(100).burst(100)] {
        let (throttle, clock) = on_manual_clock(Throttle::builder().budget(budget));
        throttle.try_acquire_with_cost(90).unwrap().settle(30);
        assert_eq!(drain(&throttle), 70);
        clock.advance(SECOND);
        throttle.try_acquire_with_cost(1).unwrap().settle(150);
        clock.advance(500 * MILLI);
        assert_eq!(drain(&throttle), 0);
        clock.advance(SECOND);
        assert_eq!(drain(&throttle), 100);
    }
}

#[test]
fn a_late_refund_cannot_be_spent_twice() {
    for budget in [Rate::per_second(10), Rate::per_second(10).burst(10)] {
        let (throttle, clock) = on_manual_clock(Throttle::builder().budget(budget));
        let slow = throttle.try_acquire_with_cost(10).unwrap();
        clock.advance(SECOND);
        assert_eq!(drain(&throttle), 10);
        slow.settle(0);
        assert_eq!(drain(&throttle), 0);
    }
}

#[test]
fn a_bucket_under_load_refunds_a_slow_request_in_full() {
    let (throttle, clock) =
        on_manual_clock(Throttle::builder().budget(Rate::per_second(10).burst(100)));
    let slow = throttle.try_acquire_with_cost(20).unwrap();
    for _ in 0..100 {
        drain(&throttle);
        clock.advance(SECOND);
    }
    slow.settle(5);
    assert_eq!(drain(&throttle), 10 + 15);
}

#[test]
fn a_bucket_refunds_many_requests_in_flight_almost_in_full() {
    for (requests, newest_first) in [(60, false), (100, false), (1_000, false), (1_000, true)] {
        let (throttle, clock) =
            on_manual_clock(Throttle::builder().budget(Rate::new(1, YEAR).burst(90_000)));
        let admit = |_| {
            clock.advance(MILLI);
            throttle.try_acquire_with_cost(90_000 / requests).unwrap()
        };
        let mut permits: Vec<_> = (0..requests).map(admit).collect();
        if newest_first {
            permits.reverse();
        }
        permits.into_iter().for_each(|permit| permit.settle(0));
        let least = if requests <= 64 { 89_999 } else { 86_000 };
        assert!((least..=90_000).contains(&drain(&throttle)), "{requests} requests");
    }
}
