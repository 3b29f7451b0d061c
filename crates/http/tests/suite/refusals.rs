//! Pausing, retrying, and keeping to what the headers say. The throttle's time is a manual clock's.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::response::{AppendHeaders, IntoResponse};
use baton_sync::throttle::{Limit, Priority};
use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Rate, Throttle, ThrottleError};
use baton_sync_http::{Cost, ThrottleClientLayer, ThrottleMiddleware};
use baton_sync_testbed::{until, watchdog};
use http::{Request, StatusCode, Uri};
use http_body_util::{BodyExt, Full};
use tower::{Layer, ServiceExt};

use crate::support::{
    Kind, hyper, on_manual_clock, reqwest_with, serve, slots, text, with_each_client,
};

with_each_client!(
    a_refusal_pauses_everyone_and_is_retried_first,
    with_no_hint_it_backs_off_longer_each_time_and_then_hands_the_refusal_over,
    only_what_is_safe_to_send_again_is_retried,
    a_pause_is_capped_and_a_request_is_not_retried_into_it,
    it_waits_for_the_reset_before_it_is_refused,
    an_adaptive_throttle_is_told,
    cost_and_priority_come_from_the_extensions,
    one_hosts_refusal_does_not_pause_another,
);

const SECOND: Duration = Duration::from_secs(1);

pub type Answer = (u16, &'static [(&'static str, &'static str)]);
const BUSY: Answer = (429, &[("retry-after", "30")]);

/// Gives `answers` in turn and then 200, and notes each request's path and body.
pub async fn scripted(answers: &[Answer]) -> (SocketAddr, impl Fn() -> Vec<String> + use<>) {
    let script = Arc::new(Mutex::new((VecDeque::from(answers.to_vec()), Vec::new())));
    let seen = Arc::clone(&script);
    let router = Router::new().fallback(async move |uri: Uri, body: String| {
        let (answers, seen) = &mut *script.lock().unwrap();
        seen.push(format!("{uri}{body}"));
        let (status, headers) = answers.pop_front().unwrap_or((200, &[]));
        (StatusCode::from_u16(status).unwrap(), AppendHeaders(headers.to_vec()), "body")
            .into_response()
    });
    (serve(router).await, move || seen.lock().unwrap().1.clone())
}

/// Waits until a refused request is back in the queue with `others`, and then lets the pause pass. Returns its length.
pub async fn sit_out(throttle: &Throttle, clock: &ManualClock, others: usize) -> Duration {
    until(|| throttle.stats().queued == others + 1 && !throttle.stats().paused_for.is_zero()).await;
    let pause = throttle.stats().paused_for;
    clock.advance(pause);
    pause
}

async fn a_refusal_pauses_everyone_and_is_retried_first(kind: Kind) {
    let ((server, seen), (throttle, clock)) = (scripted(&[BUSY]).await, on_manual_clock(slots(1)));
    let (client, held) = (kind.through(&throttle), throttle.try_acquire().unwrap());
    let mut replies = Vec::new();
    for path in ["/first", "/second"] {
        let reply = client.get(server, path);
        replies.push(tokio::spawn(async { text(reply.await).await }));
        until(|| throttle.stats().queued == replies.len()).await;
    }
    drop(held);
    assert_eq!(sit_out(&throttle, &clock, 1).await, 30 * SECOND);
    assert_eq!(futures::future::try_join_all(replies).await.unwrap(), ["body"; 2]);
    assert_eq!(seen(), ["/first", "/first", "/second"]);
}

async fn with_no_hint_it_backs_off_longer_each_time_and_then_hands_the_refusal_over(kind: Kind) {
    let (server, seen) = scripted(&[
        (429, &[]),
        (429, &[("retry-after", "soon")]),
        (429, &[("retry-after", "0")]),
        BUSY,
    ])
    .await;
    let (throttle, clock) = on_manual_clock(slots(1));
    let reply = kind.through(&throttle).get(server, "/");
    for longest in [40, 1_000, 3_000].map(Duration::from_millis) {
        assert!((longest / 2..=longest).contains(&sit_out(&throttle, &clock, 0).await));
    }
    let reply = reply.await;
    assert_eq!(
        (reply.status().as_u16(), reply.headers()["retry-after"].to_str().unwrap()),
        (429, "30")
    );
    assert_eq!(
        (text(reply).await.as_str(), seen().len(), throttle.stats().paused_for),
        ("body", 4, 30 * SECOND)
    );
}

async fn only_what_is_safe_to_send_again_is_retried(kind: Kind) {
    for (method, answer, is_retried, pauses) in [
        ("POST", BUSY, true, true),
        ("PUT", (503, BUSY.1), true, true),
        ("POST", (503, BUSY.1), false, true),
        ("GET", (403, BUSY.1), true, true),
        ("GET", (503, &[]), true, true),
        ("GET", (301, BUSY.1), false, false),
    ] {
        let ((server, seen), (throttle, clock)) =
            (scripted(&[answer]).await, on_manual_clock(slots(1)));
        let request =
            Request::builder().method(method).uri(format!("http://{server}/")).body("data");
        let reply = kind.through(&throttle).send(request.unwrap());
        if is_retried {
            sit_out(&throttle, &clock, 0).await;
        }
        assert_eq!(reply.await.unwrap().unwrap().status(), if is_retried { 200 } else { answer.0 });
        assert_eq!(seen(), vec!["/data"; 1 + usize::from(is_retried)], "{method} after {answer:?}");
        assert_eq!(throttle.stats().paused_for.is_zero(), is_retried || !pauses);
    }
}

async fn a_pause_is_capped_and_a_request_is_not_retried_into_it(kind: Kind) {
    let ((server, _), (throttle, _)) =
        (scripted(&[(429, &[("retry-after", "99999999")])]).await, on_manual_clock(slots(1)));
    let client = kind.client(
        ThrottleMiddleware::new(throttle.clone()).max_pause(7 * SECOND),
        ThrottleClientLayer::new(throttle.clone()).max_pause(7 * SECOND),
    );
    assert_eq!(client.get(server, "/").await.status(), 429);
    assert_eq!(throttle.stats().paused_for, 7 * SECOND);
}

async fn it_waits_for_the_reset_before_it_is_refused(kind: Kind) {
    let one_left = &[
        ("date", "Tue, 15 Nov 1994 08:00:00 GMT"),
        ("x-ratelimit-remaining", "1"),
        ("x-ratelimit-reset", "Tue, 15 Nov 1994 08:00:50 GMT"),
    ];
    let ((server, seen), (throttle, clock)) =
        (scripted(&[(200, one_left)]).await, on_manual_clock(Throttle::builder()));
    let client = kind.through(&throttle);
    for _ in 0..2 {
        text(client.get(server, "/").await).await;
    }
    let third = client.get(server, "/");
    until(|| throttle.stats().held_up_by == Some(Limit::Server)).await;
    clock.advance(49 * SECOND);
    assert_eq!((throttle.stats().held_up_by, seen().len()), (Some(Limit::Server), 2));
    clock.advance(SECOND);
    assert_eq!(third.await.status(), 200);
}

async fn an_adaptive_throttle_is_told(kind: Kind) {
    let ((server, _), (throttle, _)) =
        (scripted(&[BUSY]).await, on_manual_clock(slots(8).adaptive()));
    let client = kind.client(
        ThrottleMiddleware::new(throttle.clone()).max_retries(0),
        ThrottleClientLayer::new(throttle.clone()).max_retries(0),
    );
    assert_eq!(client.get(server, "/").await.status(), 429);
    assert_eq!(throttle.stats().paused_for, 30 * SECOND);
    assert_eq!(throttle.stats().learned_concurrency, Some(8), "one refusal while idle says little");
}

async fn cost_and_priority_come_from_the_extensions(kind: Kind) {
    let limits =
        slots(1).budget(Rate::per_minute(100)).named_budget("output", Rate::per_minute(10));
    let ((server, seen), (throttle, _)) = (scripted(&[]).await, on_manual_clock(limits));
    let (client, held) = (kind.through(&throttle), throttle.try_acquire_with_cost(0).unwrap());
    let send = |path, cost: Cost, priority| {
        client.send(
            Request::get(format!("http://{server}/{path}"))
                .extension(cost)
                .extension(priority)
                .body("")
                .unwrap(),
        )
    };
    let too_large =
        send("large", Cost::new(1).named("output", 11), Priority::High).await.unwrap().unwrap_err();
    assert_eq!(too_large.downcast_ref(), Some(&ThrottleError::TooLarge));
    let low = send("low", Cost::new(60), Priority::Low);
    until(|| throttle.stats().queued == 1).await;
    let high = send("high", Cost::new(40), Priority::High);
    until(|| throttle.stats().queued == 2).await;
    drop(held);
    for reply in [high, low] {
        text(reply.await.unwrap().unwrap()).await;
    }
    assert_eq!(
        (seen(), throttle.estimated_wait(1)),
        (vec!["/high".to_owned(), "/low".to_owned()], Some(60 * SECOND))
    );
}

async fn one_hosts_refusal_does_not_pause_another(kind: Kind) {
    let ((busy, _), (idle, _)) = (scripted(&[BUSY]).await, scripted(&[]).await);
    let hosts = KeyedThrottle::builder(slots(1).clock(ManualClock::new())).build().unwrap();
    let client = kind.client(
        ThrottleMiddleware::per_host(hosts.clone()),
        ThrottleClientLayer::per_host(hosts.clone()),
    );
    let refused = client.get(busy, "/");
    until(|| hosts.stats(&busy.to_string()).held_up_by == Some(Limit::Pause)).await;
    assert_eq!(client.get(idle, "/").await.status(), 200);
    hosts.resume(&busy.to_string());
    assert_eq!(refused.await.status(), 200);
}

#[tokio::test]
async fn a_post_is_not_repeated_when_the_page_that_it_led_to_is_refused() {
    let (server, seen) = scripted(&[(303, &[("location", "/receipt")]), BUSY]).await;
    let client = reqwest_with(ThrottleMiddleware::new(on_manual_clock(slots(1)).0));
    let reply = watchdog(client.post(format!("http://{server}/pay")).body("").send()).await;
    assert_eq!(reply.unwrap().status(), 429);
    assert_eq!(seen(), ["/pay", "/receipt"]);
}

#[tokio::test]
async fn a_body_that_cannot_be_replayed_is_sent_once() {
    watchdog(async {
        let (server, seen) = scripted(&[BUSY, BUSY]).await;
        let (url, throttle) = (format!("http://{server}/"), || on_manual_clock(slots(1)).0);
        let stream = || Full::<bytes::Bytes>::from("data").boxed();
        let client = reqwest_with(ThrottleMiddleware::new(throttle()));
        assert_eq!(
            client.put(&url).body(reqwest::Body::wrap(stream())).send().await.unwrap().status(),
            429
        );
        let client = ThrottleClientLayer::new(throttle()).layer(hyper());
        assert_eq!(
            client.oneshot(Request::put(&url).body(stream()).unwrap()).await.unwrap().status(),
            429
        );
        assert_eq!(seen(), ["/data"; 2]);
    })
    .await;
}

#[tokio::test]
async fn the_layer_can_be_taught_to_replay_another_type_of_body() {
    watchdog(async {
        use axum::body::{Body, HttpBody};
        let ((server, _), (throttle, clock)) = (scripted(&[BUSY]).await, on_manual_clock(slots(1)));
        let layer = ThrottleClientLayer::new(throttle.clone())
            .replay_with(|body: &Body| body.is_end_stream().then(Body::empty));
        let reply = tokio::spawn(
            layer
                .layer(hyper())
                .oneshot(Request::get(format!("http://{server}/")).body(Body::empty()).unwrap()),
        );
        sit_out(&throttle, &clock, 0).await;
        assert_eq!(reply.await.unwrap().unwrap().status(), 200);
    })
    .await;
}

#[tokio::test]
async fn the_layer_reserves_nothing_while_it_queues_and_its_bounds_cover_the_wait_for_the_inner_service()
 {
    watchdog(async {
        let ((server, _), (throttle, clock)) =
            (scripted(&[]).await, on_manual_clock(slots(4).max_wait(9 * SECOND)));
        let mut inner = tower::limit::ConcurrencyLimit::new(hyper(), 1);
        let mut client = ThrottleClientLayer::new(throttle.clone()).layer(inner.clone());
        throttle.pause_for(SECOND);
        let reply = tokio::spawn(
            client
                .clone()
                .oneshot(Request::get(format!("http://{server}/")).body(String::new()).unwrap()),
        );
        until(|| throttle.stats().queued == 1).await;
        ServiceExt::<Request<String>>::ready(&mut inner).await.unwrap();
        for _ in 0..10 {
            clock.advance(SECOND);
            tokio::task::yield_now().await;
        }
        assert_eq!(
            reply.await.unwrap().unwrap_err().downcast_ref(),
            Some(&ThrottleError::TimedOut)
        );
        throttle.close();
        assert!(ServiceExt::<Request<String>>::ready(&mut client).await.is_err());
    })
    .await;
}
