//! The default middleware against real servers in their default settings. No call may fail.

use std::net::SocketAddr;
use std::time::Duration;

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::{Rate, Throttle};
use baton_sync_http::ThrottleMiddleware;
use baton_sync_testbed::{HaProxy, Link, Nginx, NginxLimits, watchdog};

use crate::support::{reqwest_with, slots};

const PER_SECOND: u64 = 200;
const CALLS: usize = 1_200;

/// Told the rate and nothing of how it is counted, and told nothing under a generous ceiling.
fn clients() -> [ThrottleBuilder; 2] {
    [Throttle::builder().rate(Rate::per_second(PER_SECOND)), slots(300).adaptive()]
}

async fn assert_all_succeed(server: SocketAddr, limits: ThrottleBuilder) {
    let (link, throttle) = (Link::with_jitter(server), limits.clone().build().unwrap());
    let client = reqwest_with(ThrottleMiddleware::new(throttle));
    let call = |_| {
        let request = client.get(format!("http://{}/", link.address));
        tokio::spawn(async {
            request.send().await?.error_for_status()?.text().await.map_err(Into::into)
        })
    };
    let endings: Vec<reqwest_middleware::Result<_>> =
        watchdog(futures::future::try_join_all(Vec::from_iter((0..CALLS).map(call))))
            .await
            .unwrap();
    assert_eq!(endings.iter().filter(|ending| ending.is_err()).count(), 0, "with {limits:?}");
}

#[tokio::test]
async fn nginx_which_refuses_bursts_with_a_bare_503() {
    let run = async |limits| {
        let rate = Some((PER_SECOND, 10));
        let nginx = Nginx::start_with_default_status(NginxLimits { rate, at_once: None });
        assert_all_succeed(nginx.address, limits).await;
    };
    futures::future::join_all(clients().map(run)).await;
}

#[tokio::test]
async fn haproxy_which_counts_its_refusals_too() {
    let run = async |limits| {
        let haproxy = HaProxy::start(PER_SECOND, Duration::from_secs(1));
        assert_all_succeed(haproxy.address, limits).await;
    };
    futures::future::join_all(clients().map(run)).await;
}
