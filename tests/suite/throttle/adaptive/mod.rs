//! Finding a server's limits.

mod queues;
mod recovery;
mod simulation;

use baton_sync::throttle::Limit;
use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Rate, Throttle, ThrottlePermit};
use simulation::Capacity::{self, AtOnce, PerSecond};
use simulation::{Second, falls_and_rises, shares, simulate};

use super::{MILLI, SECOND, on_manual_clock, slots};
use crate::support::waiting;

#[track_caller]
fn assert_follows(seconds: &[Second]) {
    let (used, refused) = shares(seconds);
    assert!(
        used >= 0.9 && refused <= 0.02,
        "{used} of {:?} used, {refused} refused",
        seconds[0].capacity
    );
}

fn all_that_fit(throttle: &Throttle) -> Vec<ThrottlePermit> {
    std::iter::from_fn(|| throttle.try_acquire().ok()).collect()
}

fn learned(throttle: &Throttle) -> usize {
    throttle.stats().learned_concurrency.unwrap()
}

#[test]
fn it_finds_a_limit_on_concurrency_and_one_on_the_rate_alike() {
    for capacity in
        [AtOnce(1), AtOnce(8), AtOnce(100), PerSecond(20), PerSecond(100), PerSecond(1_000)]
    {
        assert_follows(&simulate(1, 0, 35, |_| capacity)[5..]);
    }
}

#[test]
fn it_follows_a_capacity_that_drops_to_a_quarter_and_then_triples() {
    for (kind, first) in [(AtOnce as fn(u64) -> Capacity, 32), (PerSecond, 400)] {
        let seconds = falls_and_rises(kind, first);
        [5..30, 31..60, 70..100].into_iter().for_each(|span| assert_follows(&seconds[span]));
        let capacity = seconds[59].capacity.pace();
        assert!((0.7..1.3).contains(&(seconds[59].learned_rate / capacity)));
    }
}

#[test]
fn four_clients_that_come_one_after_another_share_a_server_evenly() {
    for capacity in [AtOnce(32), PerSecond(200)] {
        let seconds = &simulate(4, 5, 240, |_| capacity)[60..];
        assert_follows(seconds);
        let served = [0, 1, 2, 3]
            .map(|client| seconds.iter().map(|second| second.served[client]).sum::<u64>());
        let all: u64 = served.iter().sum();
        assert!(
            served.iter().all(|each| (18..=32).contains(&(100 * each / all))),
            "{capacity:?}: {served:?}"
        );
    }
}

#[test]
fn it_recovers_from_an_outage() {
    assert_follows(
        &simulate(1, 0, 110, |second| AtOnce(if (10..50).contains(&second) { 0 } else { 16 }))
            [90..],
    );
}

#[test]
fn it_backs_off_once_for_each_burst_of_refusals() {
    let (throttle, clock) = on_manual_clock(slots(40).adaptive());
    let mut burst = all_that_fit(&throttle);
    assert_eq!(burst.len(), 10, "it starts small, whatever the ceiling");
    clock.advance(10 * MILLI);
    burst.drain(6..).rev().for_each(|mut permit| permit.overloaded());
    assert_eq!(learned(&throttle), 6);
    drop(burst);
    clock.advance(SECOND);
    // One probes, and the rest follow its answer.
    throttle.try_acquire().unwrap().answered();
    let mut next_burst = all_that_fit(&throttle);
    assert_eq!(next_burst.len(), 6);
    let _waiter = waiting(throttle.acquire());
    assert_eq!(throttle.stats().held_up_by, Some(Limit::Adaptive));
    next_burst[5].overloaded();
    assert!(learned(&throttle) < 6);
}

#[test]
fn only_an_answer_that_is_not_marked_overloaded_is_a_success_and_only_a_load_in_use_grows() {
    let (throttle, _) = on_manual_clock(Throttle::builder().adaptive());
    drop(all_that_fit(&throttle));
    (0..100).for_each(|_| throttle.try_acquire().unwrap().answered());
    assert_eq!(learned(&throttle), 10);
    let mut permits = all_that_fit(&throttle);
    permits.pop().unwrap().answered();
    assert_eq!(learned(&throttle), 11);
    let mut refused = permits.pop().unwrap();
    refused.answered();
    refused.overloaded();
    let after_the_cut = learned(&throttle);
    drop(refused);
    assert!(after_the_cut < 10 && learned(&throttle) == after_the_cut);
}

#[test]
fn the_configured_limits_are_ceilings() {
    let (throttle, clock) = on_manual_clock(slots(3).rate(Rate::per_second(5)).adaptive());
    for _ in 0..50 {
        for expected in [3, 2, 0] {
            assert_eq!(
                all_that_fit(&throttle).iter_mut().map(ThrottlePermit::answered).count(),
                expected
            );
        }
        clock.advance(SECOND);
    }
}

#[test]
fn each_key_learns_alone_and_remembers_for_a_while() {
    let clock = ManualClock::new();
    let keys = KeyedThrottle::builder(slots(8).adaptive().clock(clock.clone())).build().unwrap();
    clock.advance(SECOND);
    let mut burst = [(); 2].map(|()| keys.try_acquire(&'a').unwrap());
    burst[1].overloaded();
    drop(burst);
    let _other = keys.try_acquire(&'b').unwrap();
    clock.advance(30 * SECOND);
    assert_eq!(keys.live_keys(), 2);
    assert_eq!(['a', 'b'].map(|key| keys.stats(&key).learned_concurrency), [Some(1), Some(8)]);
    clock.advance(31 * SECOND);
    assert_eq!(keys.live_keys(), 1);
}

#[test]
fn a_throttle_that_is_not_adaptive_ignores_it() {
    let (throttle, _) = on_manual_clock(slots(4));
    throttle.try_acquire().unwrap().overloaded();
    assert_eq!((all_that_fit(&throttle).len(), throttle.stats().learned_concurrency), (4, None));
}
