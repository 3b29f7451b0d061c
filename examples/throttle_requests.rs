//! Sends real HTTP requests to a server that answers 429 above its limits.
//!
//! A semaphore satisfies a server that only limits concurrency. One that also counts requests takes a `Throttle`.
//! This server counts each request up to 30 ms late, so the throttle needs `max_transit`. With that it is given
//! the server's exact limits, and no margin. A server that refuses bursts needs an even pace. The throttle falls back
//! on one after its first 429, and with `evenly()` it gets none.

mod harness;
#[path = "harness/http.rs"]
mod http;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_sync::{Rate, Semaphore, Throttle};
use harness::{Executor, Result, ensure};
use http::{Limits, Reply, Server, WINDOW};

const CALLERS: usize = 100;
const REQUESTS_EACH: usize = 3;
const AT_ONCE: usize = 8;
const PER_WINDOW: usize = 100;
const BURST: usize = 20;
const RATE: Rate = Rate::new(PER_WINDOW as u64, WINDOW);

/// Far more than any request here takes to reach the server. Being generous costs nothing.
const MAX_TRANSIT: Duration = Duration::from_secs(2);

#[derive(Clone)]
enum Client {
    NoLimit,
    Semaphore(Arc<Semaphore>),
    Throttle(Throttle, &'static str),
}

impl Client {
    async fn get(&self, executor: Executor, server: SocketAddr) -> Result<Reply> {
        match self {
            Self::NoLimit => http::get(executor, server).await,
            Self::Semaphore(semaphore) => {
                let _permit = semaphore.acquire().await?;
                http::get(executor, server).await
            }
            Self::Throttle(throttle, _) => {
                // The request is made once it is let through, and holds its slot until its body has ended.
                let mut permit = throttle.acquire().await?;
                let answer = http::send(executor, server).await?;
                permit.answered();
                let reply = answer.read_to_end().await?;
                if let Reply::TooManyRequests { retry_after } = reply {
                    throttle.pause_for(retry_after);
                    permit.overloaded();
                }
                Ok(reply)
            }
        }
    }

    fn name(&self) -> &'static str {
        match self {
            Self::NoLimit => "no limit",
            Self::Semaphore(_) => "semaphore",
            Self::Throttle(_, name) => name,
        }
    }
}

fn main() {
    let heading = "executor   server allows               client                succeeded  429s  peak    time  of rate";
    harness::run_with_heading(heading, async |executor| {
        let semaphore = Client::Semaphore(Arc::new(Semaphore::new(AT_ONCE)));
        let exact = Throttle::builder().max_concurrent(AT_ONCE).rate(RATE);
        let as_they_leave = Client::Throttle(exact.clone().build()?, "Throttle");
        let as_they_arrive =
            Client::Throttle(exact.max_transit(MAX_TRANSIT).build()?, "Throttle, max_transit");

        let lenient = Limits { at_once: AT_ONCE, per_window: None, burst: None };
        ensure(
            trial(executor, lenient, &Client::NoLimit).await?.refused > 0,
            "429s with no limit",
        )?;
        let Outcome { refused, peak, .. } = trial(executor, lenient, &semaphore).await?;
        ensure(
            refused == 0 && peak == AT_ONCE,
            "no 429 through the semaphore, at the server's limit",
        )?;

        let counting = Limits { per_window: Some(PER_WINDOW), ..lenient };
        ensure(
            trial(executor, counting, &Client::NoLimit).await?.refused > 0,
            "429s with no limit",
        )?;
        ensure(
            trial(executor, counting, &semaphore).await?.refused > 0,
            "429s with no rate limit",
        )?;
        ensure(
            trial(executor, counting, &as_they_leave).await?.refused > 0,
            "429s from jitter alone",
        )?;
        let Outcome { refused, share_of_rate, .. } =
            trial(executor, counting, &as_they_arrive).await?;
        ensure(
            refused == 0 && share_of_rate >= Some(0.93),
            "no 429 with max_transit, at 93% of the rate",
        )?;

        let refuses_bursts = Limits { burst: Some(BURST), ..counting };
        let counted = Throttle::builder().max_concurrent(AT_ONCE).max_transit(MAX_TRANSIT);
        let in_bursts =
            Client::Throttle(counted.clone().rate(RATE).build()?, "Throttle, max_transit");
        let evenly = Client::Throttle(counted.rate(RATE.evenly()).build()?, "Throttle, evenly");
        let Outcome { refused, .. } = trial(executor, refuses_bursts, &in_bursts).await?;
        ensure(
            (1..=2 * AT_ONCE).contains(&refused),
            "a few 429s before it falls back on an even pace",
        )?;
        let Outcome { refused, share_of_rate, .. } =
            trial(executor, refuses_bursts, &evenly).await?;
        ensure(
            refused == 0 && share_of_rate >= Some(0.85),
            "no 429 at an even pace, at 85% of the rate",
        )
    });
}

struct Outcome {
    refused: usize,
    peak: usize,
    share_of_rate: Option<f64>,
}

/// Sends every request to a new server, and prints a row of the table.
async fn trial(executor: Executor, limits: Limits, client: &Client) -> Result<Outcome> {
    let server = Server::start(limits)?;
    let (address, start) = (server.address, Instant::now());
    let callers = executor.spawn_each(CALLERS, |_| {
        let client = client.clone();
        async move {
            let mut succeeded = 0;
            for _ in 0..REQUESTS_EACH {
                succeeded += usize::from(matches!(client.get(executor, address).await?, Reply::Ok));
            }
            Ok(succeeded)
        }
    });
    let succeeded = callers.await.into_iter().sum::<Result<usize>>()?;
    let (refused, peak, share_of_rate) =
        (CALLERS * REQUESTS_EACH - succeeded, server.peak(), server.share_of_rate());

    let allows = format!(
        "{AT_ONCE} at once{}{}",
        limits.per_window.map_or(String::new(), |count| format!(", {count}/s")),
        limits.burst.map_or(String::new(), |burst| format!(", burst {burst}"))
    );
    let share = share_of_rate.map_or(String::new(), |share| format!("{:>8.0}%", share * 100.0));
    let (executor, client, time) = (executor.name(), client.name(), start.elapsed().as_secs_f64());
    println!(
        "{executor:<10} {allows:<27} {client:<21} {succeeded:>9} {refused:>5} {peak:>5} {time:>6.2}s{share}"
    );
    Ok(Outcome { refused, peak, share_of_rate })
}
