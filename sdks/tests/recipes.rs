//! Each recipe of the guide, with the real crate, against a server on loopback.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderMap, Method, StatusCode};
use baton_sync::throttle::Limit;
use baton_sync::time::ManualClock;
use baton_sync::{Rate, Throttle};
use baton_sync_http::{ShedLayer, ThrottleMiddleware};
use baton_sync_sdks::{chat, recipes, serve, serve_model};
use baton_sync_testbed::{Accounting, ModelApi, until, watchdog};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

fn unlimited() -> Throttle {
    Throttle::builder().build().unwrap()
}

/// The same rates and budgets on a clock that stands still.
fn on_manual_clock(throttle: &Throttle) -> (Throttle, ManualClock) {
    let clock = ManualClock::new();
    let limits =
        throttle.rates().into_iter().fold(
            Throttle::builder(),
            |limits, (limit, rate)| match limit {
                Limit::NamedBudget(name) => limits.named_budget(name, rate),
                Limit::Budget(_) => limits.budget(rate),
                _ => limits.rate(rate),
            },
        );
    (limits.clock(clock.clone()).build().unwrap(), clock)
}

/// Each request's method, `Authorization` and body.
type Log = Arc<Mutex<Vec<String>>>;

/// A server that gives `status` to the requests whose numbers `is_refused` picks, and `reply` to the others.
async fn refusing(status: u16, is_refused: fn(usize) -> bool, reply: Value) -> (String, Log) {
    let log = Log::default();
    let seen = Arc::clone(&log);
    let answer = async move |method: Method, headers: HeaderMap, body: String| {
        let mut seen = seen.lock().unwrap();
        let token = headers.get("authorization").map_or("", |token| token.to_str().unwrap());
        seen.push(format!("{method} {token} {body}"));
        match is_refused(seen.len()) {
            true => Err((StatusCode::from_u16(status).unwrap(), [("retry-after-ms", "10")])),
            false => Ok(axum::Json(reply)),
        }
    };
    (serve(Router::new().fallback(answer)).await, log)
}

#[tokio::test]
async fn async_openai_is_charged_what_it_used_plain_or_streamed() {
    watchdog(async {
        for is_streamed in [false, true] {
            let (api, _clock) =
                on_manual_clock(&recipes::async_openai::limits(500, 1_000).unwrap());
            let config =
                serve_model(ModelApi::new(Accounting::SilentRefunding, &[1_000_000])).await;
            let client = recipes::async_openai::client(config, api.clone());
            let reply = chat(&client, "word ".repeat(80), 200, is_streamed).await.unwrap();
            // The prompt takes between 80 and 120 tokens, and the estimate was 304.
            let left = 1_000 - reply.matches("tok ").count() as u64;
            let fits = |cost| api.estimated_wait(cost) == Some(Duration::ZERO);
            assert!(
                left < 1_000 && fits(left - 120) && !fits(left - 79),
                "streamed: {is_streamed}"
            );
        }
    })
    .await;
}

#[tokio::test]
async fn rig_is_retried_and_charged_for_input_and_output_apart() {
    watchdog(async {
        let reply = json!({
            "id": "m", "type": "message", "role": "assistant", "model": "model", "stop_reason": "end_turn",
            "content": [{"type": "text", "text": "Hello."}], "usage": {"input_tokens": 12, "output_tokens": 30},
        });
        let (url, log) = refusing(429, |number| number == 2, reply).await;
        let model = |api| {
            let config = rig::providers::anthropic::AnthropicConfig::new("none").with_base_url(&url);
            recipes::rig::client(config, api).completion("model")
        };
        let request = || rig::completion::CompletionRequest::new("Hello?").max_tokens(500);

        let (api, _clock) = on_manual_clock(&recipes::rig::limits(1_000, 1_000).unwrap());
        model(api.clone()).call(request()).await.unwrap();
        let fits = |name, cost| api.request().named_cost(name, cost).estimated_wait() == Some(Duration::ZERO);
        assert!(fits("input", 988) && !fits("input", 989) && fits("output", 970) && !fits("output", 971));

        model(unlimited()).call(request()).await.unwrap();
        assert_eq!(log.lock().unwrap().len(), 3);
    })
    .await;
}

#[tokio::test]
async fn octocrab_is_retried_after_a_403_with_or_without_a_body() {
    watchdog(async {
        let (url, log) = refusing(403, |number| number % 2 == 1, json!({"id": 7})).await;
        let github =
            recipes::octocrab::client(url.parse().unwrap(), "secret", unlimited()).unwrap();
        let got: Value = github.get("/user", None::<&()>).await.unwrap();
        let posted: Value = github.post("/gists", Some(&json!([1]))).await.unwrap();
        assert_eq!((&got["id"], &posted["id"]), (&json!(7), &json!(7)));
        let (get, post) = ("GET Bearer secret ", "POST Bearer secret [1]");
        assert_eq!(*log.lock().unwrap(), [get, get, post, post]);
    })
    .await;
}

#[tokio::test]
async fn tonic_is_retried_and_sees_our_own_refusal_by_its_proper_status() {
    watchdog(async {
        let capacity = Throttle::builder().max_concurrent(1).max_queue(0).build().unwrap();
        let incoming =
            tonic::transport::server::TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let endpoint =
            tonic::transport::Endpoint::new(format!("http://{}", incoming.local_addr().unwrap()));
        let (_reporter, health) = tonic_health::server::health_reporter();
        let server = tonic::transport::Server::builder()
            .layer(ShedLayer::new(capacity.clone()))
            .add_service(health);
        tokio::spawn(server.serve_with_incoming(incoming));

        let api = Throttle::builder().max_concurrent(1).max_queue(1).build().unwrap();
        let channel = endpoint.unwrap().connect().await.unwrap();
        let client = HealthClient::new(recipes::tonic::throttled(channel, api.clone()));
        let check = async || client.clone().check(HealthCheckRequest::default()).await;

        let busy = capacity.try_acquire().unwrap();
        let free_the_server = async {
            until(|| capacity.stats().refused > 0).await;
            drop(busy);
        };
        tokio::join!(check(), free_the_server).0.unwrap();

        let _held = api.acquire().await.unwrap();
        let _queued = tokio::spawn(api.acquire());
        until(|| api.stats().queued == 1).await;
        let refusal = check().await.unwrap_err();
        assert_eq!(refusal.code(), tonic::Code::ResourceExhausted);
        assert_eq!(refusal.message(), "refused by the client's throttle: throttle queue is full");
        api.close();
        assert_eq!(check().await.unwrap_err().code(), tonic::Code::Unavailable);
    })
    .await;
}

#[tokio::test]
async fn with_reqwest_retry_the_retries_add_up_and_all_pass_the_throttle() {
    watchdog(async {
        let ((url, log), api) = (refusing(429, |_| true, Value::Null).await, unlimited());
        let quick = Duration::from_millis(1);
        let policy =
            reqwest_retry::policies::ExponentialBackoff::builder().retry_bounds(quick, quick);
        let client = recipes::reqwest_retry::client(policy.build_with_max_retries(3), api.clone());
        assert_eq!(client.get(url).send().await.unwrap().status(), 429);
        assert_eq!((log.lock().unwrap().len(), api.stats().admitted), (7, 7));
    })
    .await;
}

#[tokio::test]
async fn a_stream_of_work_is_taken_bit_by_bit_and_all_done() {
    watchdog(async {
        let (url, _) = refusing(429, |number| number == 5, json!(1)).await;
        let api = Throttle::builder().max_concurrent(8).build().unwrap();
        let client = ThrottleMiddleware::new(api.clone()).wrap(reqwest::Client::new());
        let urls = stream::repeat(url).take(600).inspect(|_| assert!(api.stats().queued <= 256));
        let replies: Vec<_> =
            recipes::a_stream_of_work::fetch_all(&client, urls).try_collect().await.unwrap();
        assert_eq!(replies, ["1"; 600]);
    })
    .await;
}

#[test]
fn bytes_are_copied_at_the_rate() {
    let (link, clock) = on_manual_clock(&recipes::bytes_a_second::limit(1_000_000).unwrap());
    let (from, mut to) = (vec![7; 3_100_000], Vec::new());
    let mut copy = Box::pin(recipes::bytes_a_second::copy(&link, &*from, &mut to));
    let steps = (0..100).take_while(|_| {
        let is_pending = futures::FutureExt::now_or_never(&mut copy).is_none();
        clock.advance(Duration::from_millis(50));
        is_pending
    });
    // After the burst, three million bytes take 60 steps of 50 ms.
    assert_eq!(steps.count(), 60);
    drop(copy);
    assert!(to == from);
}

#[tokio::test]
async fn a_blocking_client_backs_off_and_retries() {
    watchdog(async {
        let (url, log) = refusing(429, |number| number < 3, json!(1)).await;
        let api = Throttle::builder().rate(Rate::per_second(100)).build().unwrap();
        let get =
            move || recipes::a_blocking_client::get(&api, &reqwest::blocking::Client::new(), &url);
        assert_eq!(tokio::task::spawn_blocking(get).await.unwrap().unwrap(), "1");
        assert_eq!(log.lock().unwrap().len(), 3);
    })
    .await;
}

#[tokio::test]
async fn octocrab_waits_a_minute_and_then_two_at_a_secondary_limit_and_not_for_a_plain_403() {
    watchdog(async {
        let secondary = (StatusCode::FORBIDDEN, "You have exceeded a secondary rate limit.");
        let script = Arc::new(Mutex::new(vec![
            (StatusCode::FORBIDDEN, "Resource not accessible by integration"),
            (StatusCode::TOO_MANY_REQUESTS, secondary.1),
            secondary,
        ]));
        let url = serve(Router::new().fallback(async move || {
            let (status, message) = script.lock().unwrap().pop().unwrap();
            let quota = [("x-ratelimit-remaining", "4000"), ("x-ratelimit-reset", "1800")];
            (status, quota, axum::Json(json!({"message": message})))
        }));
        let (api, clock) = on_manual_clock(&recipes::octocrab::limits().unwrap());
        let github = recipes::octocrab::client(url.await.parse().unwrap(), "secret", api.clone());
        let sit_out = async {
            for seconds in [60, 120] {
                until(|| api.stats().queued == 1).await;
                assert_eq!(api.stats().paused_for, Duration::from_secs(seconds));
                let admitted = api.stats().admitted;
                clock.advance(Duration::from_secs(seconds));
                until(|| api.stats().admitted > admitted).await;
            }
        };
        let github = github.unwrap();
        let error = tokio::join!(github.get::<Value, _, ()>("/user", None), sit_out).0.unwrap_err();
        assert!(format!("{error:?}").contains("not accessible"), "{error:?}");
        assert_eq!(api.stats().paused_for, Duration::ZERO);
    })
    .await;
}

#[tokio::test]
async fn octocrab_leaves_a_second_between_writes_and_not_between_reads() {
    watchdog(async {
        let (url, _) = refusing(403, |_| false, json!({})).await;
        let (api, _clock) = on_manual_clock(&recipes::octocrab::limits().unwrap());
        let github =
            recipes::octocrab::client(url.parse().unwrap(), "secret", api.clone()).unwrap();
        for _ in 0..2 {
            github.get::<Value, _, ()>("/user", None).await.unwrap();
        }
        assert_eq!(api.estimated_wait(1), Some(Duration::ZERO));
        github.post::<_, Value>("/gists", Some(&json!([1]))).await.unwrap();
        assert!(api.estimated_wait(1) >= Some(Duration::from_secs(1)));
        github.get::<Value, _, ()>("/user", None).await.unwrap();
    })
    .await;
}
