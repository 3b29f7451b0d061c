//! The status and the body of the server's refusals.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use baton_sync::throttle::ThrottleBuilder;
use baton_sync::{KeyedThrottle, Rate, Throttle};
use baton_sync_http::{Cost, Refusal, RefusalCause, ShedLayer};
use baton_sync_testbed::{until, watchdog};
use http::{Request, Response, StatusCode};
use http_body::Body;
use http_body_util::{BodyExt, Full};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Endpoint, Server};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tower::util::MapRequestLayer;
use tower::{Layer, ServiceExt, service_fn};

use crate::support::{hyper, on_manual_clock, serve, slots};

fn hello(layer: ShedLayer) -> Router {
    Router::new().route("/", get(async || ())).layer(layer)
}

async fn status_for(tenant: u8, tenants: KeyedThrottle<u8>) -> StatusCode {
    let server = hello(ShedLayer::by_key(tenants, move |_| tenant));
    server.oneshot(Request::new(String::new())).await.unwrap().status()
}

/// A layer whose rate has nothing left for a minute.
pub fn exhausted() -> ShedLayer {
    let (throttle, _) = on_manual_clock(Throttle::builder().rate(Rate::per_minute(1)).max_queue(0));
    drop(throttle.try_acquire().unwrap());
    ShedLayer::new(throttle)
}

fn as_json(refusal: &mut Refusal) {
    let (cause, wait) = (refusal.cause(), refusal.retry_after().unwrap().as_secs());
    refusal.set_body("application/json", format!(r#"{{"error":"{cause}","wait":{wait}}}"#));
}

pub async fn grpc(layer: ShedLayer, cost: Option<Cost>) -> HealthClient<Channel> {
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let endpoint = Endpoint::new(format!("http://{}", incoming.local_addr().unwrap())).unwrap();
    let (reporter, health) = tonic_health::server::health_reporter();
    let price = MapRequestLayer::new(move |mut request: Request<tonic::body::Body>| {
        request.extensions_mut().insert(cost.clone().unwrap_or(Cost::new(1)));
        request
    });
    let server = Server::builder().layer(price).layer(layer).add_service(health);
    tokio::spawn(async move { (server.serve_with_incoming(incoming).await, reporter).0 });
    HealthClient::new(endpoint.connect().await.unwrap())
}

#[tokio::test]
async fn full_shared_slots_answer_503_and_a_callers_own_429() {
    watchdog(async {
        let under = |per_key, shared: ThrottleBuilder| {
            let tenants = KeyedThrottle::builder(per_key).shared(shared.build().unwrap());
            let tenants = tenants.build().unwrap();
            (tenants.try_acquire(&0).unwrap(), tenants)
        };
        let (_held, tenants) = under(slots(1).max_queue(0), slots(1));
        assert_eq!(
            [status_for(0, tenants.clone()).await, status_for(1, tenants).await],
            [429, 503]
        );
        let (_held, tenants) = under(slots(1), slots(1).max_queue(0));
        assert_eq!(status_for(1, tenants).await, 503);
    })
    .await;
}

#[tokio::test]
async fn a_wait_for_shared_slots_that_times_out_answers_503() {
    watchdog(async {
        let (shared, clock) = on_manual_clock(slots(1));
        let per_key = slots(1).max_wait(Duration::from_secs(1)).clock(clock.clone());
        let tenants = KeyedThrottle::builder(per_key).shared(shared).build().unwrap();
        let _held = tenants.try_acquire(&0).unwrap();
        let calls = [0, 1].map(|tenant| tokio::spawn(status_for(tenant, tenants.clone())));
        until(|| tenants.stats(&0).queued + tenants.stats(&1).queued == 2).await;
        clock.advance(Duration::from_secs(1));
        assert_eq!(futures::future::try_join_all(calls).await.unwrap(), [429, 503]);
    })
    .await;
}

#[tokio::test]
async fn a_shared_rate_still_answers_429() {
    let (shared, _) = on_manual_clock(Throttle::builder().rate(Rate::per_minute(1)));
    let tenants = KeyedThrottle::builder(slots(1).max_queue(0)).shared(shared).build().unwrap();
    assert_eq!(status_for(0, tenants.clone()).await, 200);
    assert_eq!(status_for(1, tenants).await, 429);
}

#[tokio::test]
async fn a_grpc_call_that_can_never_fit_gets_a_negative_pushback() {
    watchdog(async {
        for (cost, code) in [
            (Cost::new(11), tonic::Code::ResourceExhausted),
            (Cost::new(1).named("unknown", 1), tonic::Code::Internal),
        ] {
            let (throttle, _) = on_manual_clock(Throttle::builder().budget(Rate::per_second(10)));
            let mut client = grpc(ShedLayer::new(throttle), Some(cost)).await;
            let refusal = client.check(HealthCheckRequest::default()).await.unwrap_err();
            assert_eq!(refusal.code(), code);
            assert_eq!(refusal.metadata().get("grpc-retry-pushback-ms").unwrap(), "-1");
        }
    })
    .await;
}

#[tokio::test]
async fn a_refusal_with_a_body_keeps_its_status_and_fields() {
    watchdog(async {
        let server = serve(hello(exhausted().refuse_with(as_json).rate_limit_fields())).await;
        let url = format!("http://{server}/").parse().unwrap();
        let (head, body) = hyper::<String>().get(url).await.unwrap().into_parts();
        assert_eq!(head.status, 429);
        assert_eq!(
            ["content-type", "retry-after", "x-ratelimit-remaining"]
                .map(|name| &head.headers[name]),
            ["application/json", "60", "0"]
        );
        let body = body.collect().await.unwrap().to_bytes();
        assert_eq!(body, r#"{"error":"too many requests","wait":60}"#);
    })
    .await;
}

#[tokio::test]
async fn the_status_and_headers_of_a_refusal_can_be_changed() {
    let layer = exhausted().refuse_with(|refusal| {
        assert_eq!(refusal.cause(), RefusalCause::RateLimited);
        refusal.status = StatusCode::FORBIDDEN;
        refusal.headers.remove("retry-after");
    });
    let response = hello(layer).oneshot(Request::new(String::new())).await.unwrap();
    assert_eq!((response.status().as_u16(), response.headers().get("retry-after")), (403, None));
}

#[tokio::test]
async fn a_grpc_refusal_stays_valid_whatever_is_written_to_it() {
    watchdog(async {
        let layer = exhausted().refuse_with(|refusal| {
            as_json(refusal);
            refusal.status = StatusCode::FORBIDDEN;
            refusal.headers.insert("plan", "free".parse().unwrap());
        });
        let refusal =
            grpc(layer, None).await.check(HealthCheckRequest::default()).await.unwrap_err();
        assert_eq!(refusal.code(), tonic::Code::ResourceExhausted);
        let metadata = |name| refusal.metadata().get(name).unwrap();
        assert_eq!(["grpc-retry-pushback-ms", "plan"].map(metadata), ["60000", "free"]);
    })
    .await;
}

#[tokio::test]
async fn a_service_whose_data_is_not_bytes_refuses_with_no_body() {
    let handler =
        service_fn(async |_| Ok::<_, Infallible>(Response::new(Full::new(VecDeque::<u8>::new()))));
    let server = exhausted().refuse_with(as_json).layer(handler);
    let response = server.oneshot(Request::new(())).await.unwrap();
    assert_eq!((response.status().as_u16(), response.headers().get("content-type")), (429, None));
    assert!(response.body().is_end_stream());
}
