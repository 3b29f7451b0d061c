//! One replica of a service, as a process of its own. The tests start it too.

#![allow(dead_code, reason = "the example and the tests each use a part")]

use std::error::Error;
use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, process, thread};

use baton_sync::{Rate, Throttle};
use baton_sync_http::ThrottleMiddleware;
use baton_sync_redis::FleetThrottle;
use baton_sync_testbed::{NginxLimits, Process};

pub const PER_SECOND: u64 = 150;
const BURST: u64 = 24;
pub const AT_ONCE: usize = 12;
pub const LIMITS: NginxLimits =
    NginxLimits { rate: Some((PER_SECOND, BURST)), at_once: Some(AT_ONCE) };
pub const LEASE: Duration = Duration::from_secs(2);
pub const REPLICAS: usize = 3;
const CALLERS: usize = 20;

/// What the variable holds: the replica's path at the server, its role, Redis's URL and the server's address.
const ORDERS: &str = "BATON_SYNC_REPLICA";

/// Starts this program again as a replica, and waits until that is at work. It runs until it is killed or this
/// process ends. `role` is `plain`, `fallback`, `cluster` or `hoarder`.
pub fn start(index: usize, role: &str, redis: &str, server: SocketAddr) -> Process {
    let mut command = Command::new(env::current_exe().expect("find this program"));
    command
        .env(ORDERS, format!("{} {role} {redis} {server}", path(index)))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut replica = Process(command.spawn().expect("start a replica"));
    let said = BufReader::new(replica.0.stdout.take().expect("it is piped")).lines().next();
    assert!(said.is_some(), "the replica failed to start");
    replica
}

pub fn path(index: usize) -> String {
    format!("/replica-{index}")
}

/// Never returns if this process was started as a replica.
pub fn run_if_ordered() {
    let Ok(orders) = env::var(ORDERS) else { return };
    thread::spawn(|| {
        _ = std::io::stdin().read(&mut [0]);
        process::exit(0);
    });
    let [path, role, redis, server] =
        Vec::from_iter(orders.split(' ')).try_into().expect("four orders");
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().expect("start tokio");
    let ended = runtime.block_on(async {
        tokio::time::timeout(
            Duration::from_secs(120),
            work(role, redis, format!("http://{server}{path}")),
        )
        .await
    });
    eprintln!("{path} has ended: {ended:?}");
    process::exit(1);
}

async fn work(role: &str, redis: &str, url: String) -> Result<(), Box<dyn Error>> {
    // The server's limits, as it states them. They are the whole fleet's.
    let limits = FleetThrottle::builder("api")
        .max_concurrent(AT_ONCE)
        .rate(Rate::per_second(PER_SECOND).burst(BURST))
        .lease(LEASE);
    let api = match role {
        "fallback" => {
            let share =
                Rate::per_second(PER_SECOND / REPLICAS as u64).burst(BURST / REPLICAS as u64);
            limits
                .fallback(
                    Throttle::builder().max_concurrent(AT_ONCE / REPLICAS).rate(share).build()?,
                )
                .connect(redis)
                .await?
        }
        "cluster" => {
            let connection =
                redis::cluster::ClusterClient::new([redis])?.get_async_connection().await?;
            limits.notices_from(redis::Client::open(redis)?).connect_with(connection).await?
        }
        _ => limits.connect(redis).await?,
    };
    let hoard = (0..if role == "hoarder" { AT_ONCE } else { 0 }).map(|_| api.acquire());
    let _hoard = futures::future::try_join_all(hoard).await?;
    println!("at work");

    // With no retry, every 429 would show.
    let client = reqwest::Client::builder().no_proxy().build()?;
    let client = reqwest_middleware::ClientBuilder::new(client)
        .with(ThrottleMiddleware::new(api).max_retries(0))
        .build();
    let caller = async |_| -> Result<(), Box<dyn Error>> {
        loop {
            client.get(&url).send().await?.bytes().await?;
        }
    };
    futures::future::try_join_all((0..CALLERS).map(caller)).await.map(drop)
}
