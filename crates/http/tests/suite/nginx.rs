//! Against nginx, over a link with jitter and slow first exchanges, judged by its access log.

use std::time::{Duration, Instant};

use baton_sync::{Rate, Throttle};
use baton_sync_http::ThrottleMiddleware;
use baton_sync_testbed::{Link, Log, Nginx, NginxLimits, watchdog};

use crate::support::{Kind, slots, text};

const RATE: (u64, u64) = (400, 40);
const AT_ONCE: usize = 32;
const BOTH: NginxLimits = NginxLimits { rate: Some(RATE), at_once: Some(AT_ONCE) };

fn exact() -> Throttle {
    slots(AT_ONCE).rate(Rate::per_second(RATE.0).burst(RATE.1)).build().unwrap()
}

/// Starts all the requests at once, with a 2 s timeout, and expects every one to be answered in full.
async fn through_reqwest(
    limits: NginxLimits,
    middleware: ThrottleMiddleware,
    requests: usize,
) -> Log {
    let nginx = Nginx::start(limits);
    let link = Link::with_jitter(nginx.address);
    let client =
        reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(2)).build().unwrap();
    let client = reqwest_middleware::ClientBuilder::new(client).with(middleware).build();
    let fetch = |_| {
        let request = client.get(format!("http://{}/", link.address));
        tokio::spawn(async { request.send().await.unwrap().text().await.unwrap() })
    };
    let bodies = watchdog(futures::future::try_join_all(Vec::from_iter((0..requests).map(fetch))))
        .await
        .unwrap();
    assert!(bodies.iter().all(|body| body == Nginx::BODY));
    nginx.log(requests)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn given_its_exact_limits_thousands_of_requests_are_answered_with_no_429() {
    let log = through_reqwest(BOTH, ThrottleMiddleware::new(exact()).max_retries(0), 3_000).await;
    assert_eq!((log.count(200), log.count(429)), (3_000, 0));
}

#[tokio::test]
async fn nor_is_there_one_on_a_busy_executor() {
    let hog = async {
        loop {
            let start = Instant::now();
            while start.elapsed() < Duration::from_millis(2) {}
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    let _hog = tokio::spawn(hog);
    let log = through_reqwest(BOTH, ThrottleMiddleware::new(exact()).max_retries(0), 1_000).await;
    assert_eq!((log.count(200), log.count(429)), (1_000, 0));
}

#[tokio::test]
async fn nor_through_the_layer() {
    let nginx = Nginx::start(BOTH);
    let (link, client) = (Link::with_jitter(nginx.address), Kind::Hyper.through(&exact()));
    let fetches = (0..1_000)
        .map(|_| client.get(link.address, "/"))
        .map(|reply| tokio::spawn(async { text(reply.await).await }));
    watchdog(futures::future::try_join_all(Vec::from_iter(fetches))).await.unwrap();
    let log = nginx.log(1_000);
    assert_eq!((log.count(200), log.count(429)), (1_000, 0));
}

#[tokio::test]
async fn told_nothing_it_is_refused_now_and_then_and_every_request_still_succeeds() {
    for limits in [
        NginxLimits { rate: Some((100, 10)), at_once: None },
        NginxLimits { rate: None, at_once: Some(4) },
    ] {
        let middleware = ThrottleMiddleware::new(Throttle::builder().adaptive().build().unwrap())
            .max_retries(10);
        let log = through_reqwest(limits, middleware, 400).await;
        assert!((1..100).contains(&log.count(429)), "{} refused under {limits:?}", log.count(429));
    }
}
