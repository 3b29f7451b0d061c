//! Spent windows, hints that prove too short, and answers that come late or are absurd.

use std::time::Duration;

use baton_sync::throttle::limiter::{Remaining, ServerRefusal};
use baton_sync::throttle::{Limit, Priority};
use baton_sync::time::ManualClock;
use baton_sync::{Rate, Throttle, ThrottleError, ThrottlePermit};
use proptest::prelude::*;

use super::{GRACE, SECOND, drain, on_manual_clock, slots};
use crate::support::{for_sequences, now, waiting, watchdog};

fn hinting(retry_after: Duration) -> ServerRefusal {
    let mut refusal = ServerRefusal::default();
    refusal.retry_after = Some(retry_after);
    refusal
}

/// Has one request after another refused. Returns the pause after each, and whether the window was taken to be spent.
fn outage(throttle: &Throttle, clock: &ManualClock, hints: &[u64]) -> Vec<(Duration, bool)> {
    let refuse = |&hint| {
        let advice = throttle.try_acquire().unwrap().refused(&hinting(Duration::from_secs(hint)));
        let pause = throttle.stats().paused_for;
        clock.advance(pause);
        (pause, advice.is_window_spent)
    };
    hints.iter().map(refuse).collect()
}

#[test]
fn refusals_after_a_success_are_taken_for_a_spent_window_for_a_little_over_a_minute() {
    let (throttle, clock) = on_manual_clock(slots(1));
    throttle.try_acquire().unwrap().answered();
    let refusals = outage(&throttle, &clock, &[0; 20]);
    let spent = refusals[1..].iter().take_while(|refusal| refusal.1);
    let waited: Duration = spent.map(|refusal| refusal.0).sum();
    assert!((64 * SECOND..80 * SECOND).contains(&waited), "{refusals:?}");
}

#[test]
fn they_are_not_with_no_success_lately_or_under_a_max_wait() {
    let bounded = slots(1).max_wait(600 * SECOND);
    for (limits, idle) in [(slots(1), None), (slots(1), Some(300)), (bounded, Some(0))] {
        let (throttle, clock) = on_manual_clock(limits);
        if let Some(idle) = idle {
            throttle.request().or_estimated_transit(SECOND).try_acquire().unwrap().answered();
            clock.advance(idle * SECOND);
        }
        assert!(outage(&throttle, &clock, &[0; 5]).iter().all(|refusal| !refusal.1));
    }
}

#[test]
fn an_idle_key_remembers_its_successes_unless_its_place_is_needed() {
    let clock = ManualClock::new();
    let keys = baton_sync::KeyedThrottle::builder(slots(1).clock(clock.clone()));
    let keys = keys.max_keys(2).build().unwrap();
    let send = |key| keys.request(&key).or_estimated_transit(SECOND).try_acquire().unwrap();
    send('a').answered();
    clock.advance(10 * SECOND);
    send('b').answered();
    send('a').refused(&ServerRefusal::default());
    clock.advance(SECOND);
    assert!(send('a').refused(&ServerRefusal::default()).is_window_spent);
    send('c').answered();
}

#[test]
fn a_hint_that_has_proved_too_short_gives_way_to_the_throttles_own_pauses() {
    let (throttle, clock) = on_manual_clock(slots(1));
    let refusals = outage(&throttle, &clock, &[1; 20]);
    assert!(refusals[0].0 == SECOND && refusals[19].0 > 11 * SECOND, "{refusals:?}");
    throttle.try_acquire().unwrap().answered();
    assert_eq!(outage(&throttle, &clock, &[1])[0].0, SECOND);
}

#[test]
fn the_outage_after_a_long_hint_starts_when_that_runs_out() {
    let (throttle, clock) = on_manual_clock(slots(1));
    throttle.try_acquire().unwrap().answered();
    let refusals = outage(&throttle, &clock, &[3_000, 0, 0, 0]);
    assert!(refusals[1..].iter().all(|&(pause, is_spent)| is_spent && pause <= 3 * SECOND));
}

/// Refuses probes until the throttle gives up.
fn give_up(throttle: &Throttle, clock: &ManualClock) {
    while throttle.try_acquire().unwrap().refused(&ServerRefusal::default()).is_worth_retrying {
        clock.advance(throttle.stats().paused_for);
    }
}

#[test]
fn a_late_overloaded_does_not_end_a_give_up() {
    let (throttle, clock) = on_manual_clock(slots(2).give_up_after(20 * SECOND));
    let mut straggler = throttle.try_acquire().unwrap();
    give_up(&throttle, &clock);
    straggler.overloaded();
    assert_eq!(now(throttle.acquire()).unwrap_err(), ThrottleError::GaveUp);
}

#[test]
fn a_permit_that_is_held_past_the_reset_does_not_make_it_forget_the_quota() {
    let settle = |permit: &mut ThrottlePermit| permit.settle_named("output", 0).unwrap();
    for answer in [ThrottlePermit::answered, settle] {
        let (throttle, clock) =
            on_manual_clock(slots(99).named_budget("output", Rate::per_minute(9)));
        let mut quota = Remaining::new(Limit::Rate(0), 4, 60 * SECOND);
        quota.limit = Some(5);
        throttle.try_acquire().unwrap().answered_with(&[quota]);
        let mut permit = throttle.try_acquire().unwrap();
        answer(&mut permit);
        clock.advance(60 * SECOND);
        drop(permit);
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| throttle.try_acquire().ok())).len(), 5);
    }
}

#[test]
fn a_probes_bare_answer_lets_the_others_go_while_its_permit_is_held() {
    let (throttle, clock) = on_manual_clock(slots(4));
    outage(&throttle, &clock, &[0, 0]);
    let mut probe = throttle.try_acquire().unwrap();
    assert_eq!(drain(&throttle), 0);
    probe.answered();
    assert!(throttle.try_acquire().is_ok());
}

#[test]
fn no_figure_from_a_server_overflows() {
    let span = || prop_oneof![Just(Duration::ZERO), Just(SECOND), Just(Duration::MAX)];
    let count = || prop_oneof![Just(0), Just(3), Just(u64::MAX)];
    let options = (prop::option::of(count()), prop::option::of(span()), any::<[bool; 3]>());
    let quota = (count(), span(), options).prop_map(|(left, reset_in, (limit, period, flags))| {
        let of = if flags[0] { Limit::Rate(0) } else { Limit::Budget(0) };
        let mut quota = Remaining::new(of, left, reset_in);
        (quota.limit, quota.period) = (limit, period);
        (quota.is_bucket, quota.resets_in_part) = (flags[1], flags[2]);
        quota
    });
    let report = (quota, prop::option::of(span()), 0..3u32);
    for_sequences(0..3usize, report, |kind, reports| {
        let limits = [
            slots(200),
            slots(200).adaptive().min_concurrent(200),
            slots(200).rate(Rate::per_hour(999)),
        ];
        let (throttle, clock) = on_manual_clock(limits[kind].clone());
        let send = || throttle.request().or_estimated_transit(SECOND).try_acquire().unwrap();
        let permits = Vec::from_iter(reports.iter().map(|_| send()));
        for (mut permit, (quota, hint, seconds)) in permits.into_iter().zip(reports) {
            clock.advance(seconds * SECOND);
            match hint.map(hinting) {
                Some(mut refusal) => {
                    refusal.remaining.push(quota);
                    permit.refused(&refusal);
                }
                None => permit.answered_with(&[quota]),
            }
            throttle.resume();
            _ = (throttle.estimated_wait(1), throttle.try_acquire());
        }
        assert_eq!(throttle.stats().in_flight, 0);
    });
}

/// Walking the queue for each of so many would outlast the watchdog many times over.
const CROWD: usize = 150_000;

#[test]
fn late_refusals_after_a_give_up_do_not_walk_the_queue() {
    watchdog(|| {
        let (throttle, clock) = on_manual_clock(Throttle::builder().give_up_after(SECOND));
        let stragglers = Vec::from_iter((0..CROWD).map(|_| throttle.try_acquire().unwrap()));
        outage(&throttle, &clock, &[0, 0, 0]);
        clock.advance(SECOND);
        let mut probe = throttle.try_acquire().unwrap();
        throttle.set_max_concurrent(1).unwrap();
        let mut waiters = Vec::from_iter((0..CROWD).map(|_| waiting(throttle.acquire())));
        assert!(!probe.refused(&ServerRefusal::default()).is_worth_retrying);
        for mut straggler in stragglers {
            assert!(!straggler.refused(&ServerRefusal::default()).is_worth_retrying);
        }
        assert!(waiters.iter_mut().all(|it| it.woken().unwrap_err() == ThrottleError::GaveUp));
    });
}

#[test]
fn lapsed_waiters_do_not_walk_their_invited_seniors() {
    watchdog(|| {
        let (throttle, clock) = on_manual_clock(slots(CROWD));
        let crowd = |priority| {
            throttle.pause_for(SECOND);
            let join = |_| waiting(throttle.request().priority(priority).into_future());
            (Vec::from_iter((0..CROWD).map(join)), throttle.resume()).0
        };
        let mut lapsed = crowd(Priority::Low);
        clock.advance(GRACE);
        assert!(throttle.try_acquire().is_ok(), "their invitations have lapsed");
        let mut invited = crowd(Priority::High);
        assert!(lapsed.iter_mut().all(|waiter| waiter.poll().is_pending()));
        assert!(invited.iter_mut().all(|waiter| waiter.woken().is_ok()));
    });
}
