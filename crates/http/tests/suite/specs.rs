//! What gRPC's retry design and RFC 9110 ask of a client, and what a user of reqwest expects.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use baton_sync::Throttle;
use baton_sync_http::{ThrottleClientLayer, ThrottleMiddleware};
use baton_sync_testbed::watchdog;
use http::{Request, Response};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tower::{Layer, service_fn};

use crate::support::{on_manual_clock, reqwest_with, serve, slots};

/// One call by tonic, to a server that answers `fields` after `delay`. Returns its status, and each attempt's `grpc-timeout`.
async fn grpc_call(
    throttle: &Throttle,
    timeout: Option<Duration>,
    delay: Duration,
    fields: &[(&'static str, &'static str)],
) -> (Code, Vec<String>) {
    let (attempts, fields) = (Arc::new(Mutex::new(Vec::new())), fields.to_vec());
    let seen = Arc::clone(&attempts);
    let server = service_fn(move |request: Request<tonic::body::Body>| {
        let timeout = request.headers().get("grpc-timeout").map(|it| it.to_str().unwrap());
        seen.lock().unwrap().push(timeout.unwrap_or_default().to_owned());
        let head = fields.iter().fold(Response::builder(), |head, it| head.header(it.0, it.1));
        async move {
            tokio::time::sleep(delay).await;
            Ok::<_, Infallible>(head.body(String::new()).unwrap())
        }
    });
    let layer = ThrottleClientLayer::new(throttle.clone()).buffer_with(tonic::body::Body::new);
    let mut request = tonic::Request::new(HealthCheckRequest::default());
    timeout.inspect(|&timeout| request.set_timeout(timeout));
    let status = watchdog(HealthClient::new(layer.layer(server)).check(request)).await.unwrap_err();
    (status.code(), attempts.lock().unwrap().clone())
}

const EXHAUSTED: (&str, &str) = ("grpc-status", "8");
const NOW: Duration = Duration::ZERO;

#[tokio::test]
async fn an_oversized_message_is_neither_overload_nor_retried() {
    for message in [
        "Sent message larger than max (5 vs. 4)",
        "grpc:%20received%20message%20larger%20than%20max%20(5%20vs.%204)",
        "gRPC message exceeds maximum size 4: 5",
    ] {
        let throttle = on_manual_clock(slots(1)).0;
        let (code, attempts) =
            grpc_call(&throttle, None, NOW, &[EXHAUSTED, ("grpc-message", message)]).await;
        let paused = throttle.stats().paused_for;
        assert_eq!((code, attempts.len(), paused), (Code::ResourceExhausted, 1, NOW), "{message}");
    }
}

#[tokio::test]
async fn a_pushback_that_cannot_be_parsed_means_no_retry() {
    for pushback in ["soon", "", "1.5", "2147483648"] {
        let throttle = on_manual_clock(slots(1)).0;
        let fields = [EXHAUSTED, ("grpc-retry-pushback-ms", pushback)];
        let (code, attempts) = grpc_call(&throttle, None, NOW, &fields).await;
        assert_eq!((code, attempts.len()), (Code::ResourceExhausted, 1), "{pushback}");
    }
}

/// The throttle's clock stands still, so only the deadline can end these calls.
#[tokio::test]
async fn a_deadline_passes_in_the_queue_before_the_first_attempt_or_a_retry() {
    let (throttle, timeout) = (on_manual_clock(slots(1)).0, Some(Duration::from_millis(300)));
    let fields = [EXHAUSTED, ("grpc-retry-pushback-ms", "1000")];
    for expected in [1, 0] {
        let (code, attempts) = grpc_call(&throttle, timeout, NOW, &fields).await;
        assert_eq!((code, attempts.len()), (Code::DeadlineExceeded, expected));
        assert_eq!(throttle.stats().queued, 0);
    }
}

#[tokio::test]
async fn each_attempt_is_given_what_is_left_of_the_deadline() {
    let (throttle, timeout) = (slots(1).build().unwrap(), Some(Duration::from_secs(90)));
    let fields = [EXHAUSTED, ("grpc-retry-pushback-ms", "10")];
    let (_, attempts) = grpc_call(&throttle, timeout, Duration::from_millis(10), &fields).await;
    let micros = |text: &String| text.strip_suffix('u').unwrap().parse::<u64>().unwrap();
    let left = Vec::from_iter(attempts.iter().map(micros));
    assert!(left.len() > 1 && left.is_sorted_by(|a, b| *a >= b + 10_000), "{attempts:?}");
}

#[tokio::test]
async fn a_timeout_that_was_mostly_spent_in_the_queue_is_not_blamed_on_the_server() {
    for (queued_ms, timeout_ms, is_cut) in [(0, 90_000, true), (600, 1_000, false)] {
        let throttle = slots(8).adaptive().build().unwrap();
        let _others = [(); 7].map(|()| throttle.try_acquire().unwrap());
        throttle.pause_for(Duration::from_millis(queued_ms));
        let timeout = Some(Duration::from_millis(timeout_ms));
        grpc_call(&throttle, timeout, NOW, &[("grpc-status", "4")]).await;
        assert_eq!(throttle.stats().learned_concurrency.is_some_and(|limit| limit < 8), is_cut);
    }
}

#[tokio::test]
async fn a_request_that_kills_its_connection_is_retried_only_once() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let (deletes, mut seen) = tokio::sync::mpsc::unbounded_channel();
    tokio::spawn(async move {
        while let Ok((mut connection, _)) = listener.accept().await {
            let mut head = [0; 1_024];
            _ = connection.read(&mut head).await;
            match head.starts_with(b"DELETE") {
                true => deletes.send(()).unwrap(),
                false => {
                    _ = connection.write_all(b"HTTP/1.1 204 -\r\nconnection: close\r\n\r\n").await
                }
            }
        }
    });
    let client = reqwest_with(ThrottleMiddleware::new(slots(1).build().unwrap()));
    watchdog(client.get(&url).send()).await.unwrap();
    watchdog(client.delete(&url).send()).await.unwrap_err();
    assert_eq!(std::iter::from_fn(|| seen.try_recv().ok()).count(), 2);
}

/// No dependency of these tests turns on a feature of reqwest-middleware.
#[tokio::test]
async fn the_wrapped_client_has_reqwests_ways_to_make_a_request() {
    let echo = async |uri: http::Uri, body: String| format!("{uri} {body}");
    let url = format!("http://{}/", serve(Router::new().fallback(echo)).await);
    let client = reqwest_with(ThrottleMiddleware::new(slots(1).build().unwrap()));
    for (request, expected) in [
        (client.post(&url).query(&[("a", 1)]).json(&[2]), "/?a=1 [2]"),
        (client.post(&url).form(&[("b", 3)]), "/ b=3"),
        (client.post(&url).multipart(reqwest::multipart::Form::new().text("c", "4")), "name=\"c\""),
    ] {
        let echoed = watchdog(request.send()).await.unwrap().text().await.unwrap();
        assert!(echoed.contains(expected), "{echoed}");
    }
}
