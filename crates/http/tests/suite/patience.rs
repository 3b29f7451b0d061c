//! How long a call goes on after refusals and timeouts, on tokio's paused clock.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use baton_sync::Throttle;
use baton_sync::throttle::ThrottleBuilder;
use baton_sync::time::TokioClock;
use baton_sync_http::ThrottleClientLayer;
use http::{Request, Response};
use tokio::time::{Instant, sleep, timeout};
use tower::{BoxError, Layer, ServiceExt};

const SECOND: Duration = Duration::from_secs(1);

fn on_tokio_clock(limits: ThrottleBuilder) -> Throttle {
    limits.clock(TokioClock).build().unwrap()
}

/// Makes one call, which gets `status` each time. Returns how often it was sent.
async fn sent(layer: &ThrottleClientLayer, method: &str, status: u16) -> usize {
    let count = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&count);
    let server = tower::service_fn(move |_| {
        counter.fetch_add(1, Relaxed);
        std::future::ready(Response::builder().status(status).body(String::new()))
    });
    let request = Request::builder().method(method).body(String::new()).unwrap();
    let reply = timeout(3_600 * SECOND, layer.layer(server).oneshot(request)).await;
    assert_eq!(reply.expect("it hung").unwrap().status(), status);
    count.load(Relaxed)
}

#[tokio::test(start_paused = true)]
async fn after_a_success_a_call_is_retried_for_a_little_over_a_minute_and_the_next_for_less() {
    let throttle = on_tokio_clock(Throttle::builder());
    let (layer, start) = (ThrottleClientLayer::new(throttle.clone()), Instant::now());
    sent(&layer, "POST", 200).await;
    let attempts = sent(&layer, "POST", 429).await as u64;
    assert!((65 * SECOND..80 * SECOND).contains(&start.elapsed()), "{:?}", start.elapsed());
    let stats = throttle.stats();
    assert_eq!((stats.server_refusals, stats.retries, stats.failures), (attempts, attempts - 1, 1));
    assert_eq!(sent(&layer, "POST", 429).await, 4);
}

#[tokio::test(start_paused = true)]
async fn a_bound_that_the_user_gave_turns_that_off() {
    let layer = |limits| ThrottleClientLayer::new(on_tokio_clock(limits));
    for layer in [
        layer(Throttle::builder()).max_retries(3),
        layer(Throttle::builder()).max_pause(3_600 * SECOND),
        layer(Throttle::builder().max_wait(3_600 * SECOND)),
    ] {
        sent(&layer, "GET", 200).await;
        assert_eq!(sent(&layer, "GET", 429).await, 4);
    }
}

#[tokio::test(start_paused = true)]
async fn a_504_is_retried_only_if_that_is_safe_and_the_limit_has_fallen() {
    for (is_adaptive, method, attempts, learned) in
        [(true, "GET", 2, Some(1)), (true, "POST", 1, Some(1)), (false, "GET", 1, None)]
    {
        let limits = if is_adaptive { Throttle::builder().adaptive() } else { Throttle::builder() };
        let throttle = on_tokio_clock(limits);
        let (layer, other) = (ThrottleClientLayer::new(throttle.clone()), throttle.try_acquire());
        let end_other = async move {
            sleep(SECOND).await;
            drop(other);
        };
        assert_eq!(tokio::join!(sent(&layer, method, 504), end_other).0, attempts);
        assert_eq!(throttle.stats().learned_concurrency, learned);
        assert_eq!(throttle.stats().failures, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn the_layer_knows_the_timeouts_of_tower_tokio_tonic_and_the_system() {
    let errors: [(BoxError, _); 5] = [
        (tower::timeout::error::Elapsed::new().into(), 1),
        (timeout(SECOND, std::future::pending::<()>()).await.unwrap_err().into(), 1),
        (tonic::TimeoutExpired(()).into(), 1),
        (std::io::Error::new(std::io::ErrorKind::TimedOut, "no answer").into(), 1),
        (std::io::Error::from(std::io::ErrorKind::ConnectionRefused).into(), 10),
    ];
    for (error, learned) in errors {
        let throttle = on_tokio_clock(Throttle::builder().adaptive());
        let error = Arc::new(std::sync::Mutex::new(Some(error)));
        let server = tower::service_fn(move |_| {
            std::future::ready(Err::<Response<String>, _>(error.lock().unwrap().take().unwrap()))
        });
        let client = ThrottleClientLayer::new(throttle.clone()).layer(server);
        client.oneshot(Request::new(String::new())).await.unwrap_err();
        let stats = throttle.stats();
        assert_eq!((stats.learned_concurrency, stats.failures), (Some(learned), 1));
    }
}
