//! `count_tokens()` where a call's estimate is far above its cost, on tokio's paused clock.

use std::convert::Infallible;
use std::time::Duration;

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::TokioClock;
use baton_sync::{Rate, Throttle};
use baton_sync_http::ThrottleClientLayer;
use baton_sync_testbed::Accounting::{Anthropic, ReservingApart, SilentAnthropic, SilentRefunding};
use baton_sync_testbed::{Accounting, ModelApi, ModelReport};
use http_body_util::BodyExt;
use serde_json::{Value, json};
use tokio::task::JoinSet;
use tower::{Layer, ServiceExt};

const MINUTE: Duration = Duration::from_secs(60);

/// Of input and of output.
const LIMITS: [u64; 2] = [200_000, 80_000];

fn told(rate: fn(u64) -> Rate) -> ThrottleBuilder {
    let [input, output] = LIMITS.map(rate);
    Throttle::builder().named_budget("input", input).named_budget("output", output)
}

fn bucket(limit: u64) -> Rate {
    Rate::per_minute(limit).burst(limit)
}

fn call(prompt_tokens: usize, max_tokens: u64) -> Value {
    let message = json!({"role": "user", "content": "tok ".repeat(prompt_tokens)});
    json!({"messages": [message], "max_tokens": max_tokens, "reply": {"tokens": 300, "seconds": 6}})
}

fn with_cached_tool() -> Value {
    let mut call = call(1_000, 500);
    call["tools"] = json!([{"description": "tok ".repeat(20_000)}]);
    call
}

/// Callers that each make one call after another for five minutes. No call may fail.
async fn run(api: ModelApi, limits: ThrottleBuilder, callers: usize, call: &Value) -> ModelReport {
    let server = api.clone();
    let network = tower::service_fn(move |request: http::Request<String>| {
        let server = server.clone();
        async move {
            tokio::time::sleep(Duration::from_millis(20)).await;
            Ok::<_, Infallible>(server.answer(request.body().as_bytes()).await)
        }
    });
    let throttle = limits.clock(TokioClock).build().unwrap();
    let client = ThrottleClientLayer::new(throttle).count_tokens().layer(network);
    let request = http::Request::post("/v1/messages").body(call.to_string()).unwrap();
    let mut tasks = JoinSet::new();
    for (client, request) in std::iter::repeat_n((client, request), callers) {
        tasks.spawn(async move {
            while let Ok(response) = client.clone().oneshot(request.clone()).await {
                assert!(response.status() == 200 && response.collect().await.is_ok());
            }
        });
    }
    assert!(tokio::time::timeout(5 * MINUTE, tasks.join_next()).await.is_err(), "a call failed");
    api.report(MINUTE..5 * MINUTE)
}

async fn assert_fills(
    accounting: Accounting,
    limits: ThrottleBuilder,
    callers: usize,
    call: &Value,
) {
    let report = run(ModelApi::new(accounting, &LIMITS), limits, callers, call).await;
    assert!(report.share >= 0.8 && report.refused <= 0.03, "{accounting:?}: {report:?}");
}

#[tokio::test(start_paused = true)]
async fn a_server_that_counts_neither_max_tokens_nor_cache_reads_is_used_to_its_limit() {
    for call in [call(100, 32_000), with_cached_tool()] {
        for (accounting, limits) in [
            (Anthropic, told(bucket)),
            (Anthropic, told(Rate::per_minute)),
            (Anthropic, Throttle::builder().adaptive()),
            (SilentAnthropic, told(bucket)),
        ] {
            assert_fills(accounting, limits, 60, &call).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_backlog_that_was_queued_before_the_first_reply_is_charged_what_has_been_learned() {
    for limits in [told(bucket), Throttle::builder().adaptive()] {
        assert_fills(Anthropic, limits, 2_000, &call(100, 32_000)).await;
    }
}

/// Two such calls fit at once, which makes 19 a minute.
#[tokio::test(start_paused = true)]
async fn a_server_that_reserves_max_tokens_is_seldom_sent_more_than_it_has_room_for() {
    let one_limit = Throttle::builder().budget(bucket(LIMITS[1]));
    for (accounting, counted, limits) in
        [(ReservingApart, &LIMITS[..], told(bucket)), (SilentRefunding, &LIMITS[1..], one_limit)]
    {
        let api = ModelApi::new(accounting, counted);
        let report = run(api, limits, 60, &call(100, 32_000)).await;
        assert!(report.calls >= 90 && report.refused <= 0.02, "{report:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_that_reserves_output_apart_is_still_used_to_its_limit() {
    for limits in [told(bucket), Throttle::builder().adaptive()] {
        let api = ModelApi::new(ReservingApart, &LIMITS);
        let report = run(api, limits, 100, &call(100, 1_000)).await;
        assert!(report.share >= 0.95 && report.refused <= 0.005, "{report:?}");
    }
}
