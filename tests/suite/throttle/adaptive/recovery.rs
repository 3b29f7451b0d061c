//! What must not slow an adaptive throttle.

use std::collections::VecDeque;

use baton_sync::throttle::limiter::ServerRefusal;
use baton_sync::{KeyedThrottle, Throttle, ThrottlePermit};

use super::{all_that_fit, learned};
use crate::throttle::{MILLI, SECOND, on_manual_clock, slots};

#[test]
fn one_refusal_while_idle_teaches_it_nothing() {
    let (throttle, clock) = on_manual_clock(slots(32).adaptive());
    throttle.try_acquire().unwrap().answered();
    clock.advance(SECOND);
    throttle.try_acquire().unwrap().overloaded();
    clock.advance(SECOND);
    assert_eq!(all_that_fit(&throttle).len(), 10);
}

#[test]
fn what_it_has_learned_fades_while_it_is_idle() {
    let (throttle, clock) = on_manual_clock(slots(32).adaptive());
    all_that_fit(&throttle).into_iter().rev().for_each(|mut permit| permit.overloaded());
    assert_eq!(learned(&throttle), 1);
    clock.advance(86_400 * SECOND);
    assert_eq!((learned(&throttle), all_that_fit(&throttle).len()), (10, 10));
}

#[test]
fn min_concurrent_is_a_floor() {
    let (throttle, clock) = on_manual_clock(slots(32).adaptive().min_concurrent(4));
    all_that_fit(&throttle).into_iter().rev().for_each(|mut permit| permit.overloaded());
    clock.advance(SECOND);
    throttle.try_acquire().unwrap().answered();
    assert_eq!((learned(&throttle), all_that_fit(&throttle).len()), (4, 4));
    assert_eq!(slots(3).min_concurrent(4).build().unwrap_err().setting(), "min_concurrent");
}

#[test]
fn it_does_not_grow_on_failures() {
    let (throttle, _) = on_manual_clock(Throttle::builder().adaptive());
    for mut permit in all_that_fit(&throttle) {
        permit.failed();
        permit.answered();
    }
    assert_eq!(learned(&throttle), 10);
}

#[test]
fn one_success_that_takes_two_minutes_changes_nothing() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().adaptive());
    let (mut slow, mut in_flight) = (None, VecDeque::<(u32, ThrottlePermit)>::new());
    let (mut tokens, mut served) = (10.0, [0; 140]);
    // The server takes 100 a second, and answers in 50 ms.
    for now in 0..140_000 {
        tokens = f64::min(tokens + 0.1, 10.0);
        while in_flight.front().is_some_and(|flight| flight.0 + 50 <= now) {
            in_flight.pop_front().unwrap().1.answered();
        }
        if now == 130_000 {
            slow.take().map(|mut permit: ThrottlePermit| permit.answered()).unwrap();
        }
        while let Ok(mut permit) = throttle.try_acquire() {
            if tokens < 1.0 {
                permit.overloaded();
                continue;
            }
            (tokens, served[now as usize / 1_000]) =
                (tokens - 1.0, served[now as usize / 1_000] + 1);
            match (10_000..11_000).contains(&now) && slow.is_none() {
                true => slow = Some(permit),
                false => in_flight.push_back((now, permit)),
            }
        }
        clock.advance(MILLI);
    }
    assert!(served[10..].chunks(5).all(|five| five.iter().sum::<u32>() >= 450), "{served:?}");
}

#[test]
fn an_adaptive_keys_refusals_teach_that_key_alone() {
    for (per_key, shared_learns) in
        [(Throttle::builder().adaptive(), false), (Throttle::builder(), true)]
    {
        let (shared, clock) = on_manual_clock(Throttle::builder().adaptive());
        let keys =
            KeyedThrottle::builder(per_key.clock(clock)).shared(shared.clone()).build().unwrap();
        let mut permits = [0, 1, 2, 2].map(|key| keys.try_acquire(&key).unwrap());
        permits[3].refused(&ServerRefusal::default());
        assert_eq!(learned(&shared) < 10, shared_learns);
        assert!(shared.stats().paused_for.is_zero());
    }
}

/// The pages that a crawl fetches in its second minute, each in 50 ms. Of its 500 hosts, the first `refusing` refuse all.
fn crawl(per_key: baton_sync::throttle::ThrottleBuilder, refusing: u32) -> usize {
    let (shared, clock) = on_manual_clock(slots(32).adaptive());
    let hosts =
        KeyedThrottle::builder(per_key.clock(clock.clone())).shared(shared).build().unwrap();
    let (mut random, mut in_flight, mut pages) = (fastrand::Rng::with_seed(1), VecDeque::new(), 0);
    for now in (0..120_000).step_by(5) {
        while in_flight.front().is_some_and(|&(left, _, _)| left + 50 <= now) {
            let (_, host, mut permit): (_, _, ThrottlePermit) = in_flight.pop_front().unwrap();
            if host < refusing {
                permit.refused(&ServerRefusal::default());
            } else {
                permit.answered();
                pages += usize::from(now >= 60_000);
            }
        }
        for host in [(); 5].map(|()| random.u32(..500)) {
            in_flight.extend(hosts.try_acquire(&host).map(|permit| (now, host, permit)));
        }
        clock.advance(5 * MILLI);
    }
    pages
}

#[test]
fn a_few_hosts_that_always_refuse_do_not_slow_a_crawl() {
    for per_key in [Throttle::builder().adaptive(), Throttle::builder()] {
        let (healthy, with_refusers) = (crawl(per_key.clone(), 0), crawl(per_key, 10));
        assert!(with_refusers * 10 >= healthy * 9, "{with_refusers} against {healthy}");
    }
}
