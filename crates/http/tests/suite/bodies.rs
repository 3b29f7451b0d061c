//! The slot lasts as long as the body, and the response is as it was.

use std::time::Duration;

use axum::Router;
use axum::response::Redirect;
use axum::routing::get;
use baton_sync::{Rate, Throttle};
use baton_sync_http::ThrottleMiddleware;
use baton_sync_testbed::{until, watchdog};
use futures::StreamExt;
use http_body::Frame;
use http_body_util::BodyExt;

use crate::support::{
    Kind, on_manual_clock, reqwest_with, serve, slots, streaming, text, with_each_client,
};

with_each_client!(
    the_slot_is_held_until_the_body_ends_fails_or_is_dropped,
    a_request_is_counted_from_its_answer_without_being_asked,
    a_program_that_collects_responses_before_reading_them_goes_on,
    a_request_that_cannot_be_sent_frees_its_slot,
);

async fn the_slot_is_held_until_the_body_ends_fails_or_is_dropped(kind: Kind) {
    let ((router, mut bodies), throttle) = (streaming(), slots(1).build().unwrap());
    let (server, client) = (serve(router).await, kind.through(&throttle));
    for ending in ["ends", "fails", "is dropped"] {
        let mut body = client.get(server, "/").await.into_body();
        let parts = bodies.next().await.unwrap();
        parts.unbounded_send(Ok(Frame::data("part".into()))).unwrap();
        assert_eq!(body.frame().await.unwrap().unwrap().into_data().unwrap(), "part");
        assert_eq!(throttle.stats().in_flight, 1);
        match ending {
            "ends" => assert!((drop(parts), body.frame().await).1.is_none()),
            "fails" => {
                parts.unbounded_send(Err(std::io::Error::other("broken"))).unwrap();
                assert!(body.frame().await.unwrap().is_err());
            }
            _ => drop(body),
        }
        assert_eq!(throttle.stats().in_flight, 0, "when it {ending}");
    }
}

async fn a_request_is_counted_from_its_answer_without_being_asked(kind: Kind) {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(1)));
    let slow_server =
        Router::new().route("/", get(async move || clock.advance(Duration::from_secs(5))));
    let reply = kind.through(&throttle).get(serve(slow_server).await, "/").await;
    assert_eq!(
        (reply.status().as_u16(), throttle.estimated_wait(1)),
        (200, Some(Duration::from_secs(1)))
    );
    // The body is empty, so it has ended.
    assert_eq!(throttle.stats().in_flight, 0);
}

async fn a_program_that_collects_responses_before_reading_them_goes_on(kind: Kind) {
    let server = serve(Router::new().route("/", get(async || "x".repeat(100_000)))).await;
    let client = kind.through(&slots(2).build().unwrap());
    for reply in futures::future::join_all((0..50).map(|_| client.get(server, "/"))).await {
        assert_eq!(http_body::Body::size_hint(reply.body()).exact(), Some(100_000));
        assert_eq!(text(reply).await, "x".repeat(100_000));
    }
}

async fn a_request_that_cannot_be_sent_frees_its_slot(kind: Kind) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (throttle, server) = (slots(1).build().unwrap(), listener.local_addr().unwrap());
    let sent = kind
        .through(&throttle)
        .send(http::Request::get(format!("http://{server}/")).body("").unwrap());
    drop(listener.accept().await);
    assert!(sent.await.unwrap().is_err());
    assert_eq!((throttle.stats().in_flight, throttle.stats().admitted), (0, 1));
}

#[tokio::test]
async fn reqwests_url_length_address_and_trailers_are_as_they_were() {
    watchdog(async {
        let (router, mut bodies) = streaming();
        let router = router
            .route("/old", get(async || Redirect::to("/new?q=1")))
            .route("/new", get(async || "hello"));
        let (server, throttle) = (serve(router).await, slots(1).build().unwrap());
        let client = reqwest_with(ThrottleMiddleware::new(throttle.clone()));

        let response = client.get(format!("http://{server}/old")).send().await.unwrap();
        assert_eq!(response.url().as_str(), format!("http://{server}/new?q=1"));
        assert_eq!((response.content_length(), response.remote_addr()), (Some(5), Some(server)));
        assert_eq!(response.text().await.unwrap(), "hello");
        until(|| throttle.stats().in_flight == 0).await;

        let response =
            client.get(format!("http://{server}/")).header("te", "trailers").send().await.unwrap();
        let trailers = http::HeaderMap::from_iter([("checksum".parse().unwrap(), 7.into())]);
        bodies.next().await.unwrap().unbounded_send(Ok(Frame::trailers(trailers.clone()))).unwrap();
        let body = http::Response::from(response).into_body().collect().await.unwrap();
        assert_eq!(body.trailers(), Some(&trailers));
    })
    .await;
}

#[tokio::test]
async fn reqwests_timeout_does_not_run_in_the_queue() {
    watchdog(async {
        let (server, throttle) = (
            serve(Router::new().route("/", get(async || "hello"))).await,
            slots(1).build().unwrap(),
        );
        throttle.pause_for(Duration::from_secs(3));
        let request =
            reqwest_with(ThrottleMiddleware::new(throttle)).get(format!("http://{server}/"));
        assert_eq!(
            request.timeout(Duration::from_secs(2)).send().await.unwrap().text().await.unwrap(),
            "hello"
        );
    })
    .await;
}
