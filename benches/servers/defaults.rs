//! The default middleware against real limiters in their default settings.
//!
//! reqwest and the default middleware call each server over a link that holds each request for up to 30 ms, and each connection's
//! first for 60 ms more. Each server has its default settings, and allows 100 requests in 2 s; nginx allows 50 a second with a burst
//! of 5, and refuses with 503. "Told" is `Rate::new(100, 2 s)`. Each row is the range over four runs: with 64 and with 5,000 calls under
//! way at once, and with and without `max_concurrent(300)`. The figures are of 60 s after the first 30, and failed calls are counted from the start.

use std::any::Any;
use std::net::SocketAddr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use baton_sync::throttle::ThrottleBuilder;
use baton_sync::{Rate, Throttle};
use baton_sync_http::ThrottleMiddleware;
use baton_sync_testbed::{Express, ExpressHeaders, HaProxy, Link, Nginx, NginxLimits};
use futures::future::join_all;
use reqwest_middleware::Next;

use crate::table::Table;

const COUNT: u64 = 100;
const PERIOD: Duration = Duration::from_secs(2);
const PER_SECOND: u64 = COUNT / PERIOD.as_secs();
const NGINX_BURST: u64 = 5;

/// The figures are of this span of each run, in seconds.
const SETTLED: (f64, f64) = (30.0, 90.0);

/// How many calls are under way at once. Each is followed by another.
const LOADS: [usize; 2] = [64, 5_000];
const CEILINGS: [Option<usize>; 2] = [None, Some(300)];

#[derive(Clone, Copy)]
enum Server {
    Nginx,
    HaProxy,
    Express(ExpressHeaders),
}

impl Server {
    /// It runs until the box is dropped.
    fn start(self) -> (SocketAddr, Box<dyn Any>) {
        match self {
            Self::Nginx => {
                let rate = Some((PER_SECOND, NGINX_BURST));
                let nginx = Nginx::start_with_default_status(NginxLimits { rate, at_once: None });
                (nginx.address, Box::new(nginx))
            }
            Self::HaProxy => {
                let haproxy = HaProxy::start(COUNT, PERIOD);
                (haproxy.address, Box::new(haproxy))
            }
            Self::Express(headers) => {
                let express = Express::start(COUNT, PERIOD, headers);
                (express.address, Box::new(express))
            }
        }
    }

    fn name(self) -> String {
        match self {
            Self::Nginx => "nginx".into(),
            Self::HaProxy => "HAProxy".into(),
            Self::Express(headers) => format!("express, {headers:?}"),
        }
    }
}

/// Inside the throttle: notes when each request was answered, and whether it was accepted.
#[derive(Clone, Default)]
struct Answers(Arc<Mutex<Vec<(Instant, bool)>>>);

#[async_trait::async_trait]
impl reqwest_middleware::Middleware for Answers {
    async fn handle(
        &self,
        request: reqwest::Request,
        extensions: &mut http::Extensions,
        next: Next<'_>,
    ) -> reqwest_middleware::Result<reqwest::Response> {
        let response = next.run(request, extensions).await?;
        self.0.lock().unwrap().push((Instant::now(), response.status().is_success()));
        Ok(response)
    }
}

/// The share of the rate that was used and the share refused, once settled, and the calls that failed at any time.
async fn load(
    server: SocketAddr,
    limits: ThrottleBuilder,
    callers: usize,
    scale: f64,
) -> (f64, f64, usize) {
    let (link, answers, failed) =
        (Link::with_jitter(server), Answers::default(), Arc::new(AtomicUsize::new(0)));
    let client = reqwest_middleware::ClientBuilder::new(
        reqwest::Client::builder().no_proxy().build().unwrap(),
    )
    .with(ThrottleMiddleware::new(limits.build().unwrap()))
    .with(answers.clone())
    .build();
    let (start, mut tasks) = (Instant::now(), tokio::task::JoinSet::new());
    for _ in 0..callers {
        let (client, failed, url) =
            (client.clone(), Arc::clone(&failed), format!("http://{}/", link.address));
        tasks.spawn(async move {
            loop {
                let call = async {
                    client.get(&url).send().await.ok()?.error_for_status().ok()?.bytes().await.ok()
                };
                failed.fetch_add(usize::from(call.await.is_none()), Relaxed);
            }
        });
    }
    let [from, to] = [SETTLED.0, SETTLED.1].map(|seconds| Duration::from_secs_f64(seconds * scale));
    tokio::time::sleep(to).await;
    tasks.shutdown().await;
    let answers = answers.0.lock().unwrap();
    let settled =
        Vec::from_iter(answers.iter().filter(|answer| (from..to).contains(&(answer.0 - start))));
    let accepted = settled.iter().filter(|answer| answer.1).count() as f64;
    let allowed = PER_SECOND as f64 * (to - from).as_secs_f64();
    (accepted / allowed, 1.0 - accepted / settled.len() as f64, failed.load(Relaxed))
}

/// A server's two rows. Each is the range over both loads, with and without a ceiling, and each run has a server of its own.
async fn rows(server: Server, scale: f64) -> Vec<[String; 5]> {
    let row = async |(name, limits): (&str, ThrottleBuilder)| {
        let runs = CEILINGS.into_iter().flat_map(|ceiling| LOADS.map(|callers| (ceiling, callers)));
        let runs = Vec::from_iter(runs.map(|run| (run, server.start())));
        // Starting a server blocks, so every other run's must be up before this one's clock starts.
        tokio::task::yield_now().await;
        let runs = join_all(runs.iter().map(|&((ceiling, callers), (address, _))| {
            let limits = ceiling.into_iter().fold(limits.clone(), ThrottleBuilder::max_concurrent);
            load(address, limits, callers, scale)
        }))
        .await;
        let used = || runs.iter().map(|run| 100.0 * run.0);
        [
            server.name(),
            name.into(),
            format!("{:.1} to {:.1}%", used().fold(f64::MAX, f64::min), used().fold(0.0, f64::max)),
            format!("{:.1}%", runs.iter().map(|run| 100.0 * run.1).fold(0.0, f64::max)),
            runs.iter().map(|run| run.2).sum::<usize>().to_string(),
        ]
    };
    let told = Throttle::builder().rate(Rate::new(COUNT, PERIOD));
    join_all([("told", told), ("told nothing", Throttle::builder().adaptive())].map(row)).await
}

/// The runs are light, so those of two kinds of server are made together.
pub async fn shares(scale: f64) -> Table {
    let mut table =
        Table::new(["server", "client", "share of the rate", "most refused", "failed calls"]);
    let servers = [Server::Nginx, Server::HaProxy]
        .into_iter()
        .chain(ExpressHeaders::ALL.map(Server::Express));
    for pair in Vec::from_iter(servers).chunks(2) {
        let rows = join_all(pair.iter().map(|&server| rows(server, scale))).await;
        rows.into_iter().flatten().for_each(|row| table.push(row));
    }
    table
}
