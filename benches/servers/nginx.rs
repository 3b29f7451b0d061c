//! What each contender gets out of nginx, by its access log.
//!
//! 128 callers use reqwest with a 2 s timeout and no retries, over a link that holds each request for up to 30 ms, and each
//! connection's first for 60 ms more. nginx streams each body over 20 ms, and the figures are from its access log. Its limits
//! are `limit_req` at 300 a second with a burst of 30, and `limit_conn` at 16. Every contender holds its slot until the body ends.
//!
//! Told the limits, the figures are of ten seconds, after the first. Told nothing, nginx has one limit at a time, and they are of ten
//! seconds after the first five. nginx's pace is the most that it served any contender.

use std::net::SocketAddr;
use std::time::Duration;

use baton_sync::{Rate, Throttle};
use baton_sync_testbed::{Link, Log, Nginx, NginxLimits};

use crate::clients::{self, Fetch, Limits};
use crate::table::Table;

const CALLERS: u32 = 128;
const LIMITS: Limits = Limits { per_second: 300, burst: 30, at_once: 16 };
const RATE: Option<(u64, u64)> = Some((LIMITS.per_second as u64, LIMITS.burst as u64));

/// nginx's limits, what it is asked for, and the way to it.
#[derive(Clone, Copy)]
struct Scene {
    limits: NginxLimits,
    path: &'static str,
    link: fn(SocketAddr) -> Link,
}

impl Scene {
    fn new(rate: Option<(u64, u64)>, at_once: Option<usize>) -> Self {
        Self { limits: NginxLimits { rate, at_once }, path: "/", link: Link::with_jitter }
    }
}

/// Keeps every caller busy for `length`.
async fn load(Scene { limits, path, link }: Scene, fetch: Fetch, length: Duration) -> Log {
    let nginx = Nginx::start(limits);
    let link = link(nginx.address);
    let mut callers = tokio::task::JoinSet::new();
    for _ in 0..CALLERS {
        let (fetch, url) = (fetch.clone(), format!("http://{}{path}", link.address));
        callers.spawn(async move {
            loop {
                fetch(url.clone()).await;
            }
        });
    }
    // A little longer, so that the last requests are in the log.
    let stopped =
        tokio::time::timeout(length + Duration::from_millis(400), callers.join_next()).await;
    assert!(stopped.is_err(), "a request failed");
    callers.shutdown().await;
    nginx.log(1)
}

fn percent(part: f64, whole: f64) -> String {
    format!("{:.1}%", 100.0 * part / whole)
}

pub async fn told(scale: f64) -> Table {
    let mut table = Table::new(["told the exact limits", "share of the rate", "429s", "requests"]);
    let (start, end) =
        (Duration::from_secs(1).mul_f64(scale), Duration::from_secs(11).mul_f64(scale));
    let exact = Throttle::builder()
        .max_concurrent(LIMITS.at_once)
        .rate(Rate::per_second(LIMITS.per_second.into()).burst(LIMITS.burst.into()));
    for (name, fetch) in [
        ("baton-sync-http", clients::ours(exact)),
        ("governor and a semaphore", clients::governor(LIMITS)),
        ("tower's limits", clients::tower(LIMITS)),
        ("throttle-net and a semaphore", clients::throttle_net(LIMITS)),
    ] {
        let log = load(Scene::new(RATE, Some(LIMITS.at_once)), fetch, end).await;
        let allowed = f64::from(LIMITS.per_second) * (end - start).as_secs_f64();
        let share = percent(log.between(start, end).count(200) as f64, allowed);
        table.push([name.to_owned(), share, log.count(429).to_string(), log.0.len().to_string()]);
    }
    table
}

pub async fn untold(scale: f64) -> Table {
    let mut table =
        Table::new(["nginx limits", "client, told nothing", "share of nginx's pace", "refused"]);
    let (start, end) =
        (Duration::from_secs(5).mul_f64(scale), Duration::from_secs(15).mul_f64(scale));
    let at_once = Scene::new(None, Some(LIMITS.at_once));
    let steady = |server| Link::with_delay(server, Duration::ZERO);
    // Where the link takes as long as the server, fixed limits above nginx's show what more pace costs in refusals.
    let above = [("a semaphore of 20", 20), ("a semaphore of 24", 24), ("a semaphore of 32", 32)];
    for (kind, scene, fixed) in [
        ("the rate", Scene::new(RATE, None), &[][..]),
        ("concurrency, 200 ms bodies", Scene { path: "/slow", ..at_once }, &[]),
        ("concurrency, 20 ms, no delay", Scene { link: steady, ..at_once }, &[]),
        ("concurrency, 20 ms bodies", at_once, &above),
    ] {
        let mut contenders = vec![
            ("no limit, as with governor or tower", clients::unlimited()),
            ("baton-sync-http, adaptive", clients::ours(Throttle::builder().adaptive())),
            ("throttle-net, AIMD", clients::throttle_net_adaptive(CALLERS)),
        ];
        let told = |limit| {
            (
                "baton-sync-http, told the limit",
                clients::ours(Throttle::builder().max_concurrent(limit)),
            )
        };
        contenders.extend(scene.limits.at_once.map(told));
        contenders.extend(fixed.iter().map(|&(name, slots)| (name, clients::semaphore(slots))));
        let mut counts = Vec::new();
        for (name, fetch) in contenders {
            let log = load(scene, fetch, end).await.between(start, end);
            counts.push((name, [200, 429].map(|status| log.count(status) as f64)));
        }
        // nginx's pace is the most that it served anyone. A flood that takes all of the processor slows it down.
        let pace = counts.iter().map(|&(_, [served, _])| served).fold(0.0, f64::max);
        for (name, [served, refused]) in counts {
            let share = percent(served, pace);
            table.push([
                kind.to_owned(),
                name.to_owned(),
                share,
                percent(refused, served + refused),
            ]);
        }
    }
    table
}
