//! reqwest against a server on loopback that queues and never refuses.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use baton_sync::{Semaphore, Throttle};
use baton_sync_http::ThrottleMiddleware;
use baton_sync_testbed::watchdog;

use crate::support::{serve, slots};

/// Each request takes one of 8 workers for 200 ms, and longer the more are waiting. It is served even if its client has left.
fn eight_workers() -> Router {
    let workers = Arc::new(Semaphore::new(8));
    Router::new().fallback(async move || {
        let job = tokio::spawn(async move {
            let _worker = workers.acquire().await.unwrap();
            tokio::time::sleep(Duration::from_millis(200 + 2 * workers.waiters() as u64)).await;
        });
        job.await.unwrap()
    })
}

fn client(throttle: &Throttle, timeout: Duration) -> reqwest_middleware::ClientWithMiddleware {
    let client = reqwest::Client::builder().no_proxy().timeout(timeout).build().unwrap();
    ThrottleMiddleware::new(throttle.clone()).wrap(client)
}

#[tokio::test]
async fn a_thousand_calls_at_once_all_succeed_and_none_times_out() {
    let run = async |limits: baton_sync::throttle::ThrottleBuilder| {
        let (server, throttle) = (serve(eight_workers()).await, limits.adaptive().build().unwrap());
        let client = client(&throttle, Duration::from_secs(10));
        let calls = (0..1_000)
            .map(|_| tokio::spawn(client.post(format!("http://{server}/")).body("").send()));
        let replies = futures::future::try_join_all(Vec::from_iter(calls)).await.unwrap();
        assert_eq!(replies.iter().filter(|reply| reply.is_err()).count(), 0);
        assert!(throttle.stats().learned_concurrency < Some(100), "{:?}", throttle.stats());
    };
    watchdog(futures::future::join_all([Throttle::builder(), slots(200)].map(run))).await;
}

#[tokio::test]
async fn reqwests_own_timeout_lowers_the_limit() {
    let server = serve(Router::new().fallback(std::future::pending::<()>)).await;
    let throttle = Throttle::builder().adaptive().build().unwrap();
    let call = client(&throttle, Duration::from_millis(20)).get(format!("http://{server}/")).send();
    assert!(watchdog(call).await.unwrap_err().is_timeout());
    assert_eq!((throttle.stats().learned_concurrency, throttle.stats().retries), (Some(1), 0));
}
