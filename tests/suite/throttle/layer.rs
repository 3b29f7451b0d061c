//! The tower layer, alone and on both sides of real HTTP on loopback.

use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use axum::error_handling::HandleErrorLayer;
use axum::http::{Request, StatusCode};
use axum::routing::get;
use axum::{BoxError, Router};
use baton_sync::throttle::ThrottleLayer;
use baton_sync::{Semaphore, Throttle, ThrottleError};
use http_body_util::Empty;
use hyper::body::Bytes;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use tower::{Layer, Service, ServiceBuilder, ServiceExt, service_fn};

use crate::support::{Executor, now, until, waiting, watchdog};

#[test]
fn clones_and_services_share_one_throttle_and_an_idle_one_holds_no_permit() {
    let throttle = Throttle::builder().max_concurrent(1).build().unwrap();
    let layer = ThrottleLayer::new(throttle.clone());
    let mut stuck =
        layer.clone().layer(service_fn(|()| std::future::pending::<Result<(), Infallible>>()));
    let echo = layer.layer(service_fn(async |n: u8| Ok::<_, Infallible>(n)));
    now(stuck.ready()).unwrap();
    assert_eq!(now(echo.clone().oneshot(1)).unwrap(), 1);

    let running = waiting(stuck.call(()));
    let mut next = waiting(echo.clone().oneshot(2));
    drop(running);
    assert_eq!(next.woken().unwrap(), 2);
    throttle.close();
    assert_eq!(now(echo.oneshot(3)).unwrap_err().downcast_ref(), Some(&ThrottleError::Closed));
}

/// A route whose requests each wait for a permit of `door`, so that `door.waiters()` are in progress.
fn behind(door: &Arc<Semaphore>) -> Router {
    let door = Arc::clone(door);
    Router::new().route("/", get(async move || door.acquire().await.unwrap().forget()))
}

async fn serve(router: Router) -> SocketAddr {
    let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, router).into_future());
    address
}

fn request(address: SocketAddr) -> Request<Empty<Bytes>> {
    Request::get(format!("http://{address}/")).body(Empty::new()).unwrap()
}

#[test]
fn an_axum_server_sheds_what_its_queue_cannot_hold() {
    watchdog(|| {
        Executor::Tokio.block_on(async {
            let (door, throttle) = (
                Arc::new(Semaphore::new(0)),
                Throttle::builder().max_concurrent(2).max_queue(3).build().unwrap(),
            );
            let middleware = ServiceBuilder::new()
                .layer(HandleErrorLayer::new(async |_: BoxError| StatusCode::SERVICE_UNAVAILABLE))
                .layer(ThrottleLayer::new(throttle.clone()));
            let address = serve(behind(&door).layer(middleware)).await;
            let client = Client::builder(TokioExecutor::new()).build_http();
            let responses = Executor::Tokio.spawn_each(9, |_| client.request(request(address)));
            until(|| throttle.stats().refused == 4 && door.waiters() == 2).await;
            assert_eq!(throttle.stats().queued, 3);
            door.add_permits(5);
            let mut statuses: Vec<_> = responses
                .await
                .into_iter()
                .map(|response| response.unwrap().status().as_u16())
                .collect();
            statuses.sort_unstable();
            assert_eq!(statuses, [200, 200, 200, 200, 200, 503, 503, 503, 503]);
        });
    });
}

#[test]
fn a_hyper_client_sends_no_more_at_once_than_its_limit() {
    watchdog(|| {
        Executor::Tokio.block_on(async {
            let (door, throttle) = (
                Arc::new(Semaphore::new(0)),
                Throttle::builder().max_concurrent(3).build().unwrap(),
            );
            let address = serve(behind(&door)).await;
            let client = ThrottleLayer::new(throttle.clone())
                .layer(Client::builder(TokioExecutor::new()).build_http());
            let responses =
                Executor::Tokio.spawn_each(12, |_| client.clone().oneshot(request(address)));
            for queued in [9, 6, 3, 0] {
                until(|| throttle.stats().queued == queued && door.waiters() >= 3).await;
                assert_eq!(door.waiters(), 3);
                door.add_permits(3);
            }
            assert!(
                responses
                    .await
                    .into_iter()
                    .all(|response| response.unwrap().status() == StatusCode::OK)
            );
        });
    });
}
