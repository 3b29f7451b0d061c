//! Estimating the way to the server.

use std::time::Duration;

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::throttle::limiter::ServerRefusal;
use baton_sync::time::ManualClock;
use baton_sync::{Rate, Throttle, ThrottleError, ThrottlePermit};

use super::{MILLI, SECOND, on_manual_clock};

fn send(throttle: &Throttle) -> Result<ThrottlePermit, ThrottleError> {
    throttle.request().or_estimated_transit(10 * SECOND).try_acquire()
}

/// One request a period, of which the last was answered after `answer` and has just left the window.
fn warmed_up(
    builder: ThrottleBuilder,
    period: Duration,
    answer: Duration,
) -> (Throttle, ManualClock) {
    let (throttle, clock) = on_manual_clock(builder.rate(Rate::new(1, period)));
    let mut permit = send(&throttle).unwrap();
    clock.advance(answer);
    permit.answered();
    clock.advance(period);
    (throttle, clock)
}

/// How long after it leaves a request that gets no answer is dated.
fn transit(throttle: &Throttle, clock: &ManualClock) -> Duration {
    let (_unanswered, mut waited) = (send(throttle).unwrap(), Duration::ZERO);
    while send(throttle).unwrap_err() == (ThrottleError::NotReady { retry_after: None }) {
        clock.advance(10 * MILLI);
        waited += 10 * MILLI;
    }
    waited
}

#[test]
fn a_charge_waits_for_its_answer_only_where_answers_are_quick() {
    for (period, answer, expected) in [
        (SECOND, 50 * MILLI, 10 * SECOND),
        (SECOND, 1_500 * MILLI, 100 * MILLI),
        (60 * SECOND, 1_500 * MILLI, 10 * SECOND),
        (60 * SECOND, 5 * SECOND, 1_800 * MILLI),
    ] {
        let (throttle, clock) = warmed_up(Throttle::builder(), period, answer);
        assert_eq!(transit(&throttle, &clock), expected, "{period:?}, {answer:?}");
    }
}

#[test]
fn a_request_that_probably_opens_a_connection_is_allowed_a_second() {
    let (throttle, clock) = warmed_up(Throttle::builder(), SECOND, 1_500 * MILLI);
    clock.advance(30 * SECOND);
    assert_eq!(transit(&throttle, &clock), SECOND);
}

#[test]
fn a_refusal_widens_the_allowance() {
    let (throttle, clock) = warmed_up(Throttle::builder(), SECOND, 1_500 * MILLI);
    send(&throttle).unwrap().refused(&ServerRefusal::default());
    clock.advance(2 * SECOND);
    assert_eq!(transit(&throttle, &clock), 200 * MILLI);
}

#[test]
fn a_max_transit_that_was_given_is_kept_exactly() {
    let (throttle, clock) =
        warmed_up(Throttle::builder().max_transit(3 * SECOND), SECOND, 2 * SECOND);
    assert_eq!(transit(&throttle, &clock), 3 * SECOND);
}
