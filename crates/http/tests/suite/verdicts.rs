//! Which responses are refusals, and which of them are retried.

use std::time::Duration;

use axum::Router;
use axum::response::Redirect;
use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Rate, Throttle};
use baton_sync_http::{ShedLayer, ThrottleClientLayer, ThrottleMiddleware};
use baton_sync_testbed::watchdog;
use http::Request;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tower::Layer;

use crate::refusals::{Answer, scripted, sit_out};
use crate::support::{Kind, on_manual_clock, reqwest_with, serve, slots, text, with_each_client};

with_each_client!(
    each_response_pauses_and_is_retried_as_the_table_says,
    a_refusal_that_cannot_be_outwaited_goes_to_the_caller_at_once,
    an_adaptive_throttle_grows_only_on_successes,
);

const WAIT: (&str, &str) = ("retry-after", "30");
const NONE_LEFT: [(&str, &str); 2] = [("x-ratelimit-remaining", "0"), ("x-ratelimit-reset", "30")];

/// The pause in whole seconds, with 0 for the throttle's own short one.
type Pause = Option<u64>;

#[rustfmt::skip]
const TABLE: [(&str, Answer, Pause, bool); 21] = [
    ("POST", (429, &[]), Some(0), true),
    ("POST", (429, &[("retry-after-ms", "0"), WAIT]), Some(30), true),
    ("POST", (429, &[("x-ratelimit-reset", "30")]), Some(30), true),
    ("POST", (429, &[WAIT, ("x-should-retry", "false")]), Some(30), false),
    ("POST", (403, &[WAIT]), Some(30), true),
    ("GET", (403, &[("retry-after", "0")]), None, false),
    ("GET", (403, &[]), None, false),
    ("GET", (503, &[]), Some(0), true),
    ("POST", (503, &[]), Some(0), false),
    ("POST", (503, &[("x-should-retry", "true")]), Some(0), true),
    ("GET", (529, &[]), Some(0), true),
    ("POST", (529, &[]), Some(0), false),
    ("POST", (200, &[("grpc-status", "8")]), Some(0), true),
    ("POST", (200, &[("grpc-status", "8"), ("grpc-retry-pushback-ms", "2000")]), Some(2), true),
    ("POST", (200, &[("grpc-status", "8"), ("grpc-retry-pushback-ms", "-1")]), Some(0), false),
    ("POST", (200, &[("grpc-status", "14")]), Some(0), false),
    ("POST", (200, &[("grpc-status", "5")]), None, false),
    ("GET", (418, &[WAIT]), Some(30), false),
    ("GET", (414, &[("retry-after", "0")]), None, false),
    ("GET", (500, &[]), None, false),
    ("GET", (200, &[WAIT]), None, false),
];

async fn each_response_pauses_and_is_retried_as_the_table_says(kind: Kind) {
    for (method, answer, pause, is_retried) in TABLE {
        let ((server, seen), (throttle, clock)) =
            (scripted(&[answer]).await, on_manual_clock(slots(1)));
        let request = Request::builder().method(method).uri(format!("http://{server}/")).body("");
        let reply = kind.through(&throttle).send(request.unwrap());
        let before_retry =
            if is_retried { sit_out(&throttle, &clock, 0).await } else { Duration::ZERO };
        reply.await.unwrap().unwrap();
        let paused =
            Some(before_retry + throttle.stats().paused_for).filter(|pause| !pause.is_zero());
        assert_eq!(
            (paused.map(|pause| pause.as_secs()), seen().len()),
            (pause, 1 + usize::from(is_retried)),
            "{method} after {answer:?}"
        );
    }

    // GitHub's primary limit is a 403 with nothing left.
    let ((server, _), (throttle, clock)) =
        (scripted(&[(403, &NONE_LEFT)]).await, on_manual_clock(slots(1)));
    let reply = kind.through(&throttle).get(server, "/");
    let paused = sit_out(&throttle, &clock, 0).await;
    assert_eq!(throttle.estimated_wait(1), Some(Duration::from_secs(30) - paused));
    clock.advance(Duration::from_secs(30) - paused);
    assert_eq!(reply.await.status(), 200);
}

async fn a_refusal_that_cannot_be_outwaited_goes_to_the_caller_at_once(kind: Kind) {
    let until_midnight: Answer =
        (429, &[("x-ratelimit-remaining", "0"), ("x-ratelimit-reset", "50400")]);
    for (answer, limits) in [
        (until_midnight, slots(1)),
        ((429, &[("retry-after", "1800")]), slots(1).max_wait(Duration::from_secs(120))),
    ] {
        let ((server, seen), (throttle, _)) = (scripted(&[answer]).await, on_manual_clock(limits));
        let reply = kind.through(&throttle).get(server, "/").await;
        assert_eq!(
            (reply.status().as_u16(), text(reply).await.as_str(), seen().len()),
            (429, "body", 1)
        );
        assert!(throttle.estimated_wait(1) >= Some(Duration::from_secs(1_800)));
    }
}

async fn an_adaptive_throttle_grows_only_on_successes(kind: Kind) {
    for (answer, grows) in
        [((200, &[][..]), true), ((500, &[]), false), ((200, &[("grpc-status", "13")]), false)]
    {
        let ((server, _), (throttle, _)) =
            (scripted(&[answer]).await, on_manual_clock(Throttle::builder().adaptive()));
        let _others = [(); 9].map(|()| throttle.try_acquire().unwrap());
        text(kind.through(&throttle).get(server, "/").await).await;
        assert_eq!(
            throttle.stats().learned_concurrency,
            Some(10 + usize::from(grows)),
            "{answer:?}"
        );
    }
}

#[tokio::test]
async fn a_refusal_by_the_host_that_reqwest_was_sent_on_to_does_not_pause_the_first() {
    let (second, _) = scripted(&[(429, &[WAIT])]).await;
    let first =
        serve(Router::new().fallback(async move || Redirect::to(&format!("http://{second}/"))))
            .await;
    let hosts = KeyedThrottle::builder(slots(1).clock(ManualClock::new())).build().unwrap();
    let client = reqwest_with(ThrottleMiddleware::per_host(hosts.clone()));
    let reply = watchdog(client.get(format!("http://{first}/")).send()).await.unwrap();
    assert_eq!(
        (reply.status().as_u16(), hosts.stats(&first.to_string()).paused_for),
        (429, Duration::ZERO)
    );
}

#[tokio::test]
async fn the_client_layer_heeds_the_shed_layers_pushback_over_grpc() {
    watchdog(async {
        let incoming =
            tonic::transport::server::TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let endpoint =
            tonic::transport::Endpoint::new(format!("http://{}", incoming.local_addr().unwrap()));
        let (capacity, _) =
            on_manual_clock(Throttle::builder().rate(Rate::per_minute(1)).max_queue(0));
        let (reporter, health) = tonic_health::server::health_reporter();
        let server =
            tonic::transport::Server::builder().layer(ShedLayer::new(capacity)).add_service(health);
        tokio::spawn(async move { (server.serve_with_incoming(incoming).await, reporter).0 });

        let (channel, (throttle, _)) =
            (endpoint.unwrap().connect().await.unwrap(), on_manual_clock(slots(1)));
        let mut client =
            HealthClient::new(ThrottleClientLayer::new(throttle.clone()).layer(channel));
        client.check(HealthCheckRequest::default()).await.unwrap();
        let refusal = client.check(HealthCheckRequest::default()).await.unwrap_err();
        assert_eq!(refusal.code(), tonic::Code::ResourceExhausted);
        assert_eq!(throttle.stats().paused_for, Duration::from_secs(60));
    })
    .await;
}

#[tokio::test]
async fn a_request_that_meets_the_close_of_an_idle_connection_is_retried_if_it_is_idempotent() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    // It answers the first request on each connection, and closes the connection at the second.
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut connection, _)) = listener.accept().await {
            tokio::spawn(async move {
                _ = connection.read(&mut [0; 1_024]).await;
                _ = connection.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await;
                _ = connection.read(&mut [0; 1_024]).await;
            });
        }
    });
    watchdog(async {
        let throttle = slots(1).build().unwrap();
        let client = reqwest_with(ThrottleMiddleware::new(throttle.clone()));
        let mut calls = 0;
        // A connection returns to the pool a moment after its response, so not every call reuses one.
        while throttle.stats().admitted == calls {
            assert_eq!(client.get(&url).send().await.unwrap().status(), 204);
            calls += 1;
        }
        while client.post(&url).send().await.is_ok() {}
    })
    .await;
}
