//! Keeping to what the server says is left.

use baton_sync::throttle::Limit;
use baton_sync::throttle::limiter::Remaining;
use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Rate, Throttle, ThrottlePermit};

use super::{SECOND, drain, not_ready, on_manual_clock};
use crate::support::waiting;

fn counting_in_transit() -> (Throttle, ManualClock) {
    on_manual_clock(Throttle::builder().max_transit(600 * SECOND))
}

fn requests_left(left: u64) -> [Remaining; 1] {
    [Remaining::new(Limit::Rate(0), left, 60 * SECOND)]
}

fn send<const N: usize>(throttle: &Throttle) -> [ThrottlePermit; N] {
    [(); N].map(|()| throttle.try_acquire().unwrap())
}

#[test]
fn exactly_what_is_left_is_sent_whatever_the_order_of_the_answers() {
    for order in [[0, 1, 2], [2, 1, 0], [1, 2, 0], [2, 0, 1]] {
        let (throttle, _) = counting_in_transit();
        let mut permits = send::<4>(&throttle);
        order
            .into_iter()
            .for_each(|index| permits[index].answered_with(&requests_left(9 - index as u64)));
        // The fourth is still in transit.
        assert_eq!(drain(&throttle), 6, "{order:?}");
        assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(60 * SECOND));
    }
}

#[test]
fn after_the_reset_one_goes_first_and_the_rest_follow_its_answer() {
    for (news, followers) in [(&requests_left(2)[..], 2), (&[], 3)] {
        let (throttle, clock) = counting_in_transit();
        throttle.try_acquire().unwrap().answered_with(&requests_left(0));
        let mut waiters = [(); 4].map(|()| waiting(throttle.acquire()));
        assert_eq!(throttle.stats().held_up_by, Some(Limit::Server));
        clock.advance(60 * SECOND);
        let mut first = waiters[0].woken().unwrap();
        waiters[1].assert_asleep();
        first.answered_with(news);
        assert_eq!(waiters[1..].iter().map(|waiter| waiter.wakes()).sum::<usize>(), followers);
    }
}

#[test]
fn a_newer_answer_may_say_more_and_an_older_one_may_not() {
    let (throttle, _) = counting_in_transit();
    let [mut first, mut slow] = send(&throttle);
    first.answered_with(&requests_left(2));
    let [mut newer] = send(&throttle);
    slow.answered_with(&requests_left(50));
    assert_eq!(
        throttle.request().try_acquire().map(|_held| throttle.try_acquire().is_err()),
        Ok(true)
    );
    newer.answered_with(&requests_left(5));
    assert_eq!(drain(&throttle), 5);
}

#[test]
fn it_never_speeds_the_throttle_past_its_limits() {
    let (throttle, _) = on_manual_clock(Throttle::builder().rate(Rate::per_minute(3)));
    throttle.try_acquire().unwrap().answered_with(&requests_left(1_000));
    assert_eq!(drain(&throttle), 2);
}

#[test]
fn tokens_are_counted_by_cost_and_none_left_stops_even_a_request_with_none() {
    let (throttle, _) = counting_in_transit();
    throttle.try_acquire().unwrap().answered_with(&[Remaining::new(Limit::Budget(0), 100, SECOND)]);
    assert_eq!(throttle.try_acquire_with_cost(101).unwrap_err(), not_ready(SECOND));
    let mut fits = throttle.try_acquire_with_cost(60).unwrap();
    fits.answered_with(&[Remaining::new(Limit::NamedBudget("output"), 0, 2 * SECOND)]);
    assert_eq!(throttle.try_acquire().unwrap_err(), not_ready(2 * SECOND));
}

#[test]
fn it_applies_to_the_key_alone_which_is_kept_until_the_reset() {
    let (shared, clock) = counting_in_transit();
    let keys = KeyedThrottle::builder(Throttle::builder().clock(clock.clone()))
        .shared(shared)
        .build()
        .unwrap();
    keys.try_acquire(&'a').unwrap().answered_with(&requests_left(0));
    assert!(keys.try_acquire(&'b').is_ok());
    assert_eq!(
        (keys.live_keys(), keys.try_acquire(&'a').unwrap_err()),
        (1, not_ready(60 * SECOND))
    );
    clock.advance(60 * SECOND);
    assert_eq!(keys.live_keys(), 0);
}
