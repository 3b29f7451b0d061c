//! A sample of the simulated servers, and the troubles that a server can have.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::TokioClock;
use baton_sync::{Rate, Throttle, ThrottleError};
use baton_sync_http::ThrottleClientLayer;
use tokio::time::Instant;
use tower::{Layer, ServiceExt};

use crate::simulation::{
    Case, Counting, Outcome, Scenario, TOLD, Telling, UNTOLD, cases, situations, told, untold,
};
use crate::support::slots;

/// The step shares no factor with the numbers of periods, answer times or tellings, so the sample has some of each.
fn sample(first: usize) -> impl Iterator<Item = Case> {
    cases().into_iter().skip(first).step_by(23)
}

#[track_caller]
fn assert_meets(scenario: Scenario, target: (f64, f64)) {
    let (case, outcome) = (scenario.case, scenario.run());
    assert!(
        outcome.meets(target),
        "{case:?}: {:?}, {} failed",
        outcome.shares(),
        outcome.failed_calls
    );
}

fn case(counting: Counting, limit: u64, answer_ms: u64) -> Case {
    let (period, answer) = (Duration::from_secs(1), Duration::from_millis(answer_ms));
    Case { counting, telling: Telling::Bare429, limit, period, answer, seed: 1 }
}

/// A server with room for 32 at once, which refuses whatever `is_refused` picks by the time and by luck.
fn troubled(limits: ThrottleBuilder, length: f64, is_refused: fn(f64, f64) -> bool) -> Outcome {
    let fault = Arc::new(move |now, luck| is_refused(now, luck).then_some(429));
    Scenario { length, fault, ..Scenario::new(case(Counting::AtOnce, 32, 200), limits) }.run()
}

#[test]
fn told_the_limit_it_gets_nearly_all_of_it() {
    sample(0).for_each(|case| assert_meets(Scenario::new(case, told(&case)), TOLD));
}

#[test]
fn told_nothing_it_finds_most_of_it() {
    sample(1).for_each(|case| assert_meets(Scenario::new(case, untold(&case)), UNTOLD));
}

#[test]
fn no_call_fails_at_a_queue_or_with_few_callers_short_hints_or_a_short_job() {
    for situation in situations() {
        println!("{}", situation.name);
        // The long runs take seconds each, so the tests have a sample of those.
        let scenarios = situation.scenarios.into_iter().enumerate();
        for (_, scenario) in scenarios.filter(|(index, it)| it.calls.is_some() || index % 11 == 6) {
            assert_meets(scenario, situation.target);
        }
    }
}

#[test]
fn a_window_typed_in_for_a_small_bucket_or_for_slow_answers_still_gets_the_rate() {
    for case in [case(Counting::SmallBucket, 50, 50), case(Counting::SlidingLog, 25, 1_500)] {
        assert_meets(Scenario::new(case, told(&case)), TOLD);
    }
}

#[test]
fn evenly_is_never_refused_by_a_small_bucket() {
    let limits = Throttle::builder().rate(Rate::per_second(50).evenly());
    let outcome = Scenario::new(case(Counting::SmallBucket, 50, 50), limits).run();
    assert!(outcome.meets(TOLD) && outcome.arrivals.iter().all(|arrival| arrival.1));
}

#[test]
fn thousands_of_calls_at_once_under_a_generous_ceiling_find_the_rate_adaptive_or_not() {
    for limits in [slots(300).adaptive(), slots(300)] {
        let scenario = Scenario::new(case(Counting::SmallBucket, 120, 50), limits);
        assert_meets(Scenario { callers: 2_400, length: 30.0, ..scenario }, UNTOLD);
    }
}

#[test]
fn when_another_client_spends_half_the_counts_keep_refusals_rare() {
    for counting in [Counting::FixedWindow, Counting::SlidingLog, Counting::Bucket] {
        let period = Duration::from_secs(10);
        let case = Case { telling: Telling::CountsWithEpoch, period, ..case(counting, 200, 50) };
        for limits in [told(&case), untold(&case)] {
            assert_meets(Scenario { rival: 0.5, ..Scenario::new(case, limits) }, (0.4, 0.03));
        }
    }
}

#[test]
fn a_minute_of_bare_refusals_fails_no_call_and_is_soon_over() {
    for limits in [slots(32), slots(32).adaptive()] {
        let outcome = troubled(limits, 110.0, |now, _| (10.0..70.0).contains(&now));
        let probes = outcome.arrivals.iter().filter(|arrival| (11.0..70.0).contains(&arrival.0));
        assert!(outcome.failed_calls == 0 && probes.count() < 20);
        assert!(outcome.shares_within(90.0..110.0).0 > 0.95);
    }
}

#[test]
fn an_adaptive_throttle_recovers_from_a_second_of_refusals_within_seconds() {
    let outcome = troubled(slots(32).adaptive(), 20.0, |now, _| (10.0..11.0).contains(&now));
    assert!(outcome.shares_within(14.0..20.0).0 > 0.9, "{:?}", outcome.shares_within(14.0..20.0));
}

#[test]
fn with_one_in_a_hundred_refused_at_random_it_gets_about_what_a_fixed_limit_does() {
    let [fixed, adaptive] = [slots(32), slots(32).adaptive()]
        .map(|limits| troubled(limits, 300.0, |_, luck| luck < 0.01).shares().0);
    assert!(adaptive > 0.8 * fixed, "{adaptive} against {fixed}");
}

#[test]
fn so_it_does_with_fewer_and_when_each_says_to_wait_a_second() {
    for telling in [Telling::Bare429, Telling::RetryAfterAlways(1)] {
        for share in [0.002, 0.005] {
            let [fixed, adaptive] = [slots(32), slots(32).adaptive()].map(|limits| {
                let case = Case { telling, ..case(Counting::AtOnce, 32, 200) };
                let fault = Arc::new(move |_, luck| (luck < share).then_some(429));
                Scenario { fault, ..Scenario::new(case, limits) }.run().shares().0
            });
            assert!(adaptive > 0.6 * fixed, "{adaptive} against {fixed}, {telling:?}, {share}");
        }
    }
}

/// Makes `calls` calls at once to a server whose status `answer` gives from the seconds since the start. Returns how
/// each ended, the requests that were sent, and the seconds that it took.
async fn batch(
    limits: ThrottleBuilder,
    calls: usize,
    answer: impl Fn(f64) -> u16 + Clone + Send + 'static,
) -> (Vec<Result<u16, ThrottleError>>, usize, f64) {
    let (start, sent) = (Instant::now(), Arc::new(AtomicUsize::new(0)));
    let counter = Arc::clone(&sent);
    let server = tower::service_fn(move |_| {
        counter.fetch_add(1, Relaxed);
        let response = http::Response::builder().status(answer(start.elapsed().as_secs_f64()));
        async {
            tokio::time::sleep(Duration::from_millis(20)).await;
            Ok::<_, Infallible>(response.body(String::new()).unwrap())
        }
    });
    let client = ThrottleClientLayer::new(limits.clock(TokioClock).build().unwrap()).layer(server);
    let call = async |_| match client.clone().oneshot(http::Request::new(String::new())).await {
        Ok(response) => Ok(response.status().as_u16()),
        Err(error) => Err(*error.downcast().unwrap()),
    };
    let calls = futures::future::join_all((0..calls).map(call));
    let endings = tokio::time::timeout(Duration::from_secs(3_600), calls).await.expect("it hung");
    (endings, sent.load(Relaxed), start.elapsed().as_secs_f64())
}

#[tokio::test(start_paused = true)]
async fn a_few_requests_to_a_server_that_allows_one_a_second_all_succeed() {
    for calls in 2..12 {
        for limits in [Throttle::builder(), Throttle::builder().adaptive()] {
            let next_free = Arc::new(std::sync::Mutex::new(0.0));
            let answer = move |now: f64| match &mut *next_free.lock().unwrap() {
                free if now >= *free => (*free = now + 1.0, 200).1,
                _ => 429,
            };
            assert_eq!(batch(limits, calls, answer).await.0, vec![Ok(200); calls]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_lone_requests_three_retries_span_a_few_seconds() {
    let (endings, sent, took) = batch(Throttle::builder(), 1, |_| 429).await;
    assert!(endings == [Ok(429)] && sent == 4 && (3.0..4.5).contains(&took), "{sent} in {took} s");
}

#[tokio::test(start_paused = true)]
async fn refusals_that_never_end_fail_a_batch_after_five_minutes_with_an_error_that_says_so() {
    let (endings, sent, took) = batch(Throttle::builder().adaptive(), 100, |_| 429).await;
    let gave_up = endings.iter().filter(|&&ending| ending == Err(ThrottleError::GaveUp)).count();
    assert!(
        gave_up == 99 && sent < 60 && (300.0..301.0).contains(&took),
        "{gave_up}, {sent}, {took}"
    );
}

#[test]
fn the_drafts_reset_is_not_taken_for_a_full_one_and_a_window_loses_nothing_by_that() {
    for counting in [Counting::Bucket, Counting::FixedWindow] {
        let period = Duration::from_secs(10);
        let case = Case { telling: Telling::Draft, period, ..case(counting, 50, 50) };
        let outcome = Scenario { length: 60.0, ..Scenario::new(case, slots(64)) }.run();
        // The first 64 leave before anything is known.
        let refused = outcome.arrivals.iter().skip(64).filter(|arrival| !arrival.1).count();
        assert!(refused <= 2 && outcome.meets((0.95, 0.01)), "{counting:?}: {refused} refused");
    }
}
