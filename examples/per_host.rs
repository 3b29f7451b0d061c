//! A crawler that keeps to each host's own limit, and to one for all hosts together.

mod harness;
#[path = "harness/http.rs"]
mod http;

use std::sync::Arc;

use baton_sync::{KeyedThrottle, Throttle};
use harness::{Gauge, Result, ensure};
use http::{Limits, Reply, Server};

const USUAL: usize = 2;
const GENEROUS: usize = 5;
const IN_ALL: usize = 8;

fn main() {
    harness::run(async |executor| {
        let start = |at_once| Server::start(Limits { at_once, per_window: None, burst: None });
        let servers = [start(GENEROUS)?, start(USUAL)?, start(USUAL)?];

        let hosts = KeyedThrottle::builder(Throttle::builder().max_concurrent(USUAL))
            .with_override(servers[0].address, Throttle::builder().max_concurrent(GENEROUS))
            .shared(Throttle::builder().max_concurrent(IN_ALL).build()?)
            .build()?;

        let in_all = Arc::new(Gauge::default());
        let fetches = executor.spawn_each(120, |page| {
            let (host, in_all) = (servers[page % servers.len()].address, Arc::clone(&in_all));
            hosts.run_with(&host, move || async move {
                let _fetching = in_all.add(1);
                http::get(executor, host).await
            })
        });
        let replies = fetches.await.into_iter().map(|reply| reply?).collect::<Result<Vec<_>>>()?;

        let peaks = servers.each_ref().map(Server::peak);
        println!("{}: peaks of {peaks:?} at the hosts, {} in all", executor.name(), in_all.peak());
        ensure(replies.iter().all(|reply| matches!(reply, Reply::Ok)), "no 429")?;
        ensure(
            peaks[0] > USUAL && in_all.peak() <= IN_ALL,
            "the override and the shared limit to apply",
        )?;
        ensure(hosts.live_keys() == 0, "idle hosts to be forgotten")
    });
}
