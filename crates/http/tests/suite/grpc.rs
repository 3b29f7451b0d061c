//! Which refusals take gRPC's form, and so the status 200.

use std::convert::Infallible;

use baton_sync::Throttle;
use baton_sync_http::{Grpc, ThrottleClientLayer};
use baton_sync_testbed::{Nginx, watchdog};
use http::{Method, Request, Response, Version};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tower::{Layer, Service, ServiceExt, service_fn};

use crate::refusal_responses::exhausted;
use crate::support::{hyper, on_manual_clock, serve};

/// A request, and under `Detect` whether its refusal is a 200 and whether it has gRPC's headers.
const CASES: [(Method, Version, &str, bool, bool); 11] = [
    (Method::POST, Version::HTTP_2, "application/grpc", true, true),
    (Method::POST, Version::HTTP_2, "application/grpc+json", true, true),
    (Method::POST, Version::HTTP_3, "application/grpc;charset=utf-8", true, true),
    (Method::DELETE, Version::HTTP_11, "application/grpc+json", false, true),
    (Method::DELETE, Version::HTTP_2, "application/grpc+json", false, true),
    (Method::GET, Version::HTTP_2, "application/grpc", false, true),
    (Method::POST, Version::HTTP_11, "application/grpc", false, true),
    (Method::POST, Version::HTTP_10, "application/grpc", false, true),
    (Method::POST, Version::HTTP_2, "application/grpc-web+proto", false, true),
    (Method::POST, Version::HTTP_2, "application/grpcx", false, false),
    (Method::POST, Version::HTTP_2, "application/json", false, false),
];

fn request(method: Method, version: Version, content_type: &str) -> Request<String> {
    let request = Request::builder().method(method).version(version);
    request.header("content-type", content_type).body(String::new()).unwrap()
}

fn handler<B>()
-> impl Service<Request<B>, Response = Response<String>, Error = Infallible, Future: Send>
+ Clone
+ Send
+ 'static
where
    B: Send + 'static,
{
    service_fn(async |_| Ok(Response::new(String::new())))
}

#[tokio::test]
async fn a_server_answers_200_only_to_what_it_takes_for_a_grpc_call() {
    for (method, version, content_type, is_call, is_named) in CASES {
        for (grpc, is_200, has_headers) in [
            (None, is_call, is_named),
            (Some(Grpc::Never), false, false),
            (Some(Grpc::Always), true, true),
        ] {
            let layer = grpc.into_iter().fold(exhausted(), |layer, grpc| layer.grpc(grpc));
            let request = request(method.clone(), version, content_type);
            let response = layer.layer(handler()).oneshot(request).await.unwrap();
            let field = |name| response.headers().get(name).map(|value| value.to_str().unwrap());
            let case = format!("{grpc:?} {method} {version:?} {content_type}");
            assert_eq!(response.status(), if is_200 { 200 } else { 429 }, "{case}");
            assert_eq!(field("retry-after"), (!is_200).then_some("60"), "{case}");
            assert_eq!(field("grpc-status"), has_headers.then_some("8"), "{case}");
            assert_eq!(field("grpc-retry-pushback-ms"), has_headers.then_some("60000"), "{case}");
            let own_type = if is_named { content_type } else { "application/grpc" };
            assert_eq!(field("content-type"), is_200.then_some(own_type), "{case}");
        }
    }
}

#[tokio::test]
async fn a_client_answers_200_only_to_a_grpc_call() {
    let (throttle, _) = on_manual_clock(Throttle::builder().max_concurrent(1).max_queue(0));
    let _held = throttle.try_acquire().unwrap();
    for (method, version, content_type, is_call, is_named) in CASES {
        let client = ThrottleClientLayer::new(throttle.clone()).layer(handler());
        let result = client.oneshot(request(method, version, content_type)).await;
        let status = result.ok().map(|response| response.status().as_u16());
        assert_eq!(status, is_named.then_some(if is_call { 200 } else { 429 }), "{content_type}");
    }
}

#[tokio::test]
async fn tonic_reads_a_refusal_that_has_the_ordinary_status() {
    let server = exhausted().refuse_with(|refusal| refusal.set_body("text/plain", "later"));
    let behind_a_proxy = server.layer(handler()).map_request(|mut request: Request<_>| {
        *request.version_mut() = Version::HTTP_11;
        request
    });
    let refusal = HealthClient::new(behind_a_proxy).check(HealthCheckRequest::default()).await;
    assert_eq!(refusal.unwrap_err().code(), tonic::Code::ResourceExhausted);
}

#[tokio::test]
async fn nginx_does_not_take_a_refusal_for_an_authorization() {
    watchdog(async {
        let allow_all = || axum::Router::new().fallback(async || ());
        // nginx turns any status but 2xx, 401 and 403 into its own 500.
        for (authorizer, status) in [(allow_all(), 200), (allow_all().layer(exhausted()), 500)] {
            let nginx = Nginx::start_behind(serve(authorizer).await);
            let mut delete = request(Method::DELETE, Version::HTTP_11, "application/grpc+json");
            *delete.uri_mut() = format!("http://{}/x", nginx.address).parse().unwrap();
            assert_eq!(hyper().request(delete).await.unwrap().status(), status);
        }
    })
    .await;
}
