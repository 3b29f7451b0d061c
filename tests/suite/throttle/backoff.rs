//! The throttle's one back-off.

use std::time::Duration;

use baton_sync::throttle::limiter::{Permit, Remaining, RetryAdvice, ServerRefusal};
use baton_sync::throttle::{Limit, Seniority};
use baton_sync::time::ManualClock;
use baton_sync::{Throttle, ThrottleError, ThrottlePermit};

use super::{MILLI, SECOND, on_manual_clock, slots};
use crate::support::{now, waiting};

fn refuse(mut permit: ThrottlePermit) -> RetryAdvice {
    permit.refused(&ServerRefusal::default())
}

/// Lets the pause pass, and returns its length.
fn sit_out(throttle: &Throttle, clock: &ManualClock) -> Duration {
    let pause = throttle.stats().paused_for;
    clock.advance(pause);
    pause
}

#[test]
fn a_lone_refusal_costs_a_short_pause_and_then_everyone_goes() {
    let (throttle, clock) = on_manual_clock(slots(4));
    let permit = throttle.try_acquire().unwrap();
    let place = permit.seniority();
    assert_eq!(refuse(permit), RetryAdvice::new(true, place));
    let waiters = [(); 4].map(|()| waiting(throttle.acquire()));
    assert!((30 * MILLI..=40 * MILLI).contains(&sit_out(&throttle, &clock)));
    assert!(waiters.iter().all(|waiter| waiter.wakes() == 1));
}

#[test]
fn while_nothing_passes_one_request_probes_at_growing_intervals_and_a_success_ends_that() {
    let (throttle, clock) = on_manual_clock(slots(4));
    [(); 4]
        .map(|()| throttle.try_acquire().unwrap())
        .into_iter()
        .for_each(|permit| _ = refuse(permit));
    let (mut waiters, mut pauses) = ([(); 30].map(|()| waiting(throttle.acquire())), Vec::new());
    for index in 0..25 {
        pauses.push(sit_out(&throttle, &clock));
        let probe = waiters[index].woken().unwrap();
        waiters[index + 1].assert_asleep();
        let (place, advice) = (probe.seniority(), refuse(probe));
        assert!(advice.is_widespread && u64::from(advice.seniority) > u64::from(place));
    }
    assert!(
        pauses[1] <= 100 * MILLI && (11 * SECOND..=15 * SECOND).contains(&pauses[24]),
        "{pauses:?}"
    );
    sit_out(&throttle, &clock);
    waiters[25].woken().unwrap().answered();
    assert!(waiters[26..].iter().all(|waiter| waiter.wakes() == 1));
}

#[test]
fn a_probe_with_a_slow_answer_has_passed_once_a_refusal_would_have_come() {
    let (throttle, clock) = on_manual_clock(slots(4));
    let burst =
        [(); 2].map(|()| throttle.request().or_estimated_transit(SECOND).try_acquire().unwrap());
    clock.advance(30 * MILLI);
    burst.into_iter().for_each(|permit| _ = refuse(permit));
    let [mut probe, mut next] = [(); 2].map(|()| waiting(throttle.acquire()));
    sit_out(&throttle, &clock);
    let _unanswered = probe.woken().unwrap();
    clock.advance(100 * MILLI);
    next.assert_asleep();
    clock.advance(10 * MILLI);
    assert!(next.woken().is_ok());
}

#[test]
fn a_probe_that_is_dropped_hands_its_role_on() {
    let (throttle, clock) = on_manual_clock(slots(4));
    [(); 2]
        .map(|()| throttle.try_acquire().unwrap())
        .into_iter()
        .for_each(|permit| _ = refuse(permit));
    let [mut first, mut second, mut third] = [(); 3].map(|()| waiting(throttle.acquire()));
    sit_out(&throttle, &clock);
    drop(first.woken().unwrap());
    let _probe = second.woken().unwrap();
    third.assert_asleep();
}

#[test]
fn after_give_up_after_waiters_and_newcomers_fail_and_the_probing_goes_on() {
    let (throttle, clock) = on_manual_clock(slots(1).give_up_after(20 * SECOND));
    let first = throttle.try_acquire().unwrap();
    let mut waiters =
        std::collections::VecDeque::from([(); 50].map(|()| waiting(throttle.acquire())));
    let (mut advice, mut outage) = (refuse(first), Duration::ZERO);
    while advice.is_worth_retrying {
        outage += sit_out(&throttle, &clock);
        advice = refuse(waiters.pop_front().unwrap().woken().unwrap());
    }
    assert_eq!(outage, 20 * SECOND);
    assert!(waiters.iter_mut().all(|waiter| waiter.woken().unwrap_err() == ThrottleError::GaveUp));
    assert_eq!(now(throttle.acquire()).unwrap_err(), ThrottleError::GaveUp);
    assert_eq!(throttle.stats().refusals.gave_up, waiters.len() as u64 + 1);

    sit_out(&throttle, &clock);
    let mut probe = now(throttle.acquire()).unwrap();
    assert_eq!(now(throttle.acquire()).unwrap_err(), ThrottleError::GaveUp);
    probe.answered();
    drop(probe);
    assert!(throttle.try_acquire().is_ok());
}

#[test]
fn it_never_gives_up_on_a_server_that_says_when_to_come_back() {
    let (throttle, clock) = on_manual_clock(slots(1).give_up_after(20 * SECOND));
    let mut refusal = ServerRefusal::default();
    refusal.retry_after = Some(30 * SECOND);
    for _ in 0..5 {
        assert!(throttle.try_acquire().unwrap().refused(&refusal).is_worth_retrying);
        assert_eq!(sit_out(&throttle, &clock), 30 * SECOND);
    }
}

#[test]
fn a_stragglers_refusal_long_after_an_outage_does_not_make_it_give_up() {
    let (throttle, clock) = on_manual_clock(slots(4));
    let straggler = throttle.try_acquire().unwrap();
    for _ in 0..2 {
        refuse(throttle.try_acquire().unwrap());
        sit_out(&throttle, &clock);
    }
    throttle.try_acquire().unwrap().answered();
    clock.advance(600 * SECOND);
    refuse(straggler);
    assert!(throttle.try_acquire().is_ok());
}

#[test]
fn a_users_own_pause_leaves_no_trace_once_it_is_resumed() {
    let (throttle, clock) = on_manual_clock(slots(4).rate(baton_sync::Rate::per_second(9)));
    let permit = throttle.try_acquire().unwrap();
    throttle.pause_for(Duration::MAX);
    refuse(permit);
    throttle.resume();
    clock.advance(11 * SECOND);
    assert_eq!(throttle.stats().even_pace, None);
}

/// A permit of someone else's limiter, written before there was `refused`. It notes its pauses and the resets it is told.
#[derive(Default)]
struct Foreign(Vec<Duration>);

impl Permit for Foreign {
    fn answered_with(&mut self, remaining: &[Remaining]) {
        self.0.extend(remaining.iter().map(|quota| quota.reset_in));
    }

    fn overloaded(&mut self) {}

    fn pause_for(&mut self, duration: Duration) {
        self.0.push(duration);
    }

    fn seniority(&self) -> Seniority {
        7.into()
    }
}

#[test]
fn another_limiters_permit_is_paused_for_the_hint_and_told_no_later_reset() {
    let (mut permit, mut refusal) = (Foreign::default(), ServerRefusal::default());
    assert_eq!(permit.refused(&refusal), RetryAdvice::new(true, 7.into()));
    refusal.retry_after = Some(SECOND);
    refusal.remaining.push(Remaining::new(Limit::Rate(0), 0, 360 * SECOND));
    permit.refused(&refusal);
    assert_eq!(permit.0, [40 * MILLI, SECOND, SECOND]);
}
