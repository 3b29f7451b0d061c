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
        let slots = Throttle::builder().max_concurrent(AT_ONCE);
        let counted = slots.clone().max_transit(MAX_TRANSIT);
        let as_they_leave = Client::Throttle(slots.rate(RATE).build()?, "Throttle");
        let as_they_arrive = || {
            counted
                .clone()
                .rate(RATE)
                .build()
                .map(|it| Client::Throttle(it, "Throttle, max_transit"))
        };
        let evenly =
            Client::Throttle(counted.clone().rate(RATE.evenly()).build()?, "Throttle, evenly");

        let control = async |limits, client: &Client, lack: &str| {
            let Outcome { refused, .. } = trial(executor, limits, client, Some(lack)).await?;
            ensure(refused > 0, &format!("429s with {lack}")).map(|()| refused)
        };
        let suited = async |limits, client: &Client| -> Result<Outcome> {
            let outcome = trial(executor, limits, client, None).await?;
            ensure(outcome.refused == 0, &format!("no 429 through {}", client.name()))?;
            Ok(outcome)
        };

        let lenient = Limits { at_once: AT_ONCE, per_window: None, burst: None };
        control(lenient, &Client::NoLimit, "no limit").await?;
        ensure(suited(lenient, &semaphore).await?.peak == AT_ONCE, "the server's limit reached")?;

        let counting = Limits { per_window: Some(PER_WINDOW), ..lenient };
        control(counting, &Client::NoLimit, "no limit").await?;
        control(counting, &semaphore, "no rate").await?;
        control(counting, &as_they_leave, "no allowance for jitter").await?;
        let share = suited(counting, &as_they_arrive()?).await?.share_of_rate;
        ensure(share >= Some(0.93), "93% of the rate with max_transit")?;

        let refuses_bursts = Limits { burst: Some(BURST), ..counting };
        let refused = control(refuses_bursts, &as_they_arrive()?, "no even pace at first").await?;
        ensure(refused <= 2 * AT_ONCE, "only a few 429s before it falls back on an even pace")?;
        let share = suited(refuses_bursts, &evenly).await?.share_of_rate;
        ensure(share >= Some(0.85), "85% of the rate at an even pace")
    });
    println!(
        "\nEvery control, which lacks a limit on purpose, got 429s, and every client that was set up for its server got none."
    );
}

struct Outcome {
    refused: usize,
    peak: usize,
    share_of_rate: Option<f64>,
}

/// Sends every request to a new server, and prints a row of the table. A control has a `lack`.
async fn trial(
    executor: Executor,
    limits: Limits,
    client: &Client,
    lack: Option<&str>,
) -> Result<Outcome> {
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
    let share = share_of_rate.map_or(String::new(), |share| format!("{:.0}%", share * 100.0));
    let label = lack.map_or(String::new(), |lack| format!("  control: {lack}"));
    let (executor, client, time) = (executor.name(), client.name(), start.elapsed().as_secs_f64());
    println!(
        "{executor:<10} {allows:<27} {client:<21} {succeeded:>9} {refused:>5} {peak:>5} {time:>6.2}s{share:>9}{label}"
    );
    Ok(Outcome { refused, peak, share_of_rate })
}
