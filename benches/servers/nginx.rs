//! What each contender gets out of nginx, by its access log.

use std::time::Duration;

use baton_sync::{Rate, Throttle};
use baton_sync_testbed::{Link, Log, Nginx, NginxLimits};

use crate::clients::{self, Fetch, Limits};
use crate::table::Table;

const CALLERS: u32 = 128;
const LIMITS: Limits = Limits { per_second: 300, burst: 30, at_once: 16 };
const RATE: Option<(u64, u64)> = Some((LIMITS.per_second as u64, LIMITS.burst as u64));

/// Keeps every caller busy for `length`.
async fn load(limits: NginxLimits, path: &str, fetch: Fetch, length: Duration) -> Log {
    let nginx = Nginx::start(limits);
    let link = Link::with_jitter(nginx.address);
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
        let log =
            load(NginxLimits { rate: RATE, at_once: Some(LIMITS.at_once) }, "/", fetch, end).await;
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
    let at_once = NginxLimits { rate: None, at_once: Some(LIMITS.at_once) };
    for (kind, limits, path) in [
        ("the rate", NginxLimits { rate: RATE, at_once: None }, "/"),
        ("concurrency, 200 ms bodies", at_once, "/slow"),
        ("concurrency, 20 ms bodies", at_once, "/"),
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
        contenders.extend(limits.at_once.map(told));
        // nginx's pace is what it serves when it is flooded, as it is by the first.
        let mut pace = None;
        for (name, fetch) in contenders {
            let log = load(limits, path, fetch, end).await.between(start, end);
            let [served, refused] = [200, 429].map(|status| log.count(status) as f64);
            let share = percent(served, *pace.get_or_insert(served));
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
