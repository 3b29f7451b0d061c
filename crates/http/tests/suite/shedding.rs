//! The server's layer, in axum and in tonic.

use std::time::Duration;

use axum::Router;
use axum::routing::get;
use baton_sync::throttle::limiter::Limiter;
use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Rate, Throttle};
use baton_sync_http::{Cost, ShedLayer};
use baton_sync_testbed::{until, watchdog};
use futures::StreamExt;
use http::Request;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::support::{hyper, on_manual_clock, serve, slots, streaming};

/// The status, and `Retry-After`.
async fn call(server: std::net::SocketAddr, tenant: &str) -> (u16, Option<u64>) {
    let request =
        Request::get(format!("http://{server}/")).header("tenant", tenant).body(String::new());
    let response = hyper().request(request.unwrap()).await.unwrap();
    (
        response.status().as_u16(),
        response.headers().get("retry-after").map(|wait| wait.to_str().unwrap().parse().unwrap()),
    )
}

fn hello() -> Router {
    Router::new().route("/", get(async || ()))
}

#[tokio::test]
async fn a_full_server_answers_503_until_a_streamed_body_has_ended() {
    watchdog(async {
        let ((router, mut bodies), throttle) =
            (streaming(), slots(1).max_queue(0).build().unwrap());
        let server = serve(router.layer(ShedLayer::new(throttle.clone()))).await;
        let _streaming =
            hyper::<String>().get(format!("http://{server}/").parse().unwrap()).await.unwrap();
        assert_eq!(call(server, "").await, (503, Some(1)));
        drop(bodies.next().await);
        until(|| throttle.stats().in_flight == 0).await;
        assert_eq!(call(server, "").await, (200, None));
        throttle.close();
        assert_eq!(call(server, "").await, (503, Some(1)));
    })
    .await;
}

#[tokio::test]
async fn a_rate_answers_429_with_the_wait_rounded_up() {
    watchdog(async {
        let (throttle, clock) =
            on_manual_clock(Throttle::builder().rate(Rate::per_minute(1)).max_queue(0));
        let server = serve(hello().layer(ShedLayer::new(throttle))).await;
        assert_eq!(call(server, "").await, (200, None));
        clock.advance(Duration::from_millis(17_500));
        assert_eq!(call(server, "").await, (429, Some(43)));
    })
    .await;
}

#[tokio::test]
async fn each_key_has_its_own_limits_and_a_key_too_many_gets_503() {
    watchdog(async {
        let per_key =
            Throttle::builder().rate(Rate::per_minute(1)).max_queue(0).clock(ManualClock::new());
        let tenants = KeyedThrottle::builder(per_key).max_keys(2).build().unwrap();
        let server = serve(
            hello().layer(ShedLayer::by_key(tenants, |head| head.headers.get("tenant").cloned())),
        )
        .await;
        for (tenant, expected) in
            [("a", (200, None)), ("a", (429, Some(60))), ("b", (200, None)), ("c", (503, Some(1)))]
        {
            assert_eq!(call(server, tenant).await, expected);
        }
    })
    .await;
}

#[tokio::test]
async fn a_cost_that_waiting_cannot_help_is_not_told_to_retry() {
    watchdog(async {
        for (cost, status) in [(Cost::new(11), 413), (Cost::new(1).named("unknown", 1), 500)] {
            let shed =
                ShedLayer::new(Throttle::builder().budget(Rate::per_second(10)).build().unwrap());
            assert_eq!(
                call(serve(hello().layer(shed).layer(axum::Extension(cost))).await, "").await,
                (status, None)
            );
        }
    })
    .await;
}

async fn grpc(throttle: impl Limiter) -> HealthClient<tonic::transport::Channel> {
    let incoming =
        tonic::transport::server::TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let endpoint =
        tonic::transport::Endpoint::new(format!("http://{}", incoming.local_addr().unwrap()))
            .unwrap();
    let (reporter, health) = tonic_health::server::health_reporter();
    let server =
        tonic::transport::Server::builder().layer(ShedLayer::new(throttle)).add_service(health);
    tokio::spawn(async move { (server.serve_with_incoming(incoming).await, reporter).0 });
    HealthClient::new(endpoint.connect().await.unwrap())
}

#[tokio::test]
async fn tonic_sees_resource_exhausted_while_a_stream_holds_the_slot() {
    watchdog(async {
        let throttle = slots(1).max_queue(0).build().unwrap();
        let mut client = grpc(throttle.clone()).await;
        let stream = client.watch(HealthCheckRequest::default()).await.unwrap();
        let refusal = client.check(HealthCheckRequest::default()).await.unwrap_err();
        assert_eq!(refusal.code(), tonic::Code::ResourceExhausted);
        assert_eq!(refusal.metadata().get("grpc-retry-pushback-ms").unwrap(), "1000");
        drop(stream);
        until(|| throttle.stats().in_flight == 0).await;
        client.check(HealthCheckRequest::default()).await.unwrap();
        throttle.close();
        assert_eq!(
            client.check(HealthCheckRequest::default()).await.unwrap_err().code(),
            tonic::Code::Unavailable
        );
    })
    .await;
}
