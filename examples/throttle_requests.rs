//! Sends real HTTP requests to a server that answers 429 above its limits.
//!
//! A semaphore satisfies a server that only limits concurrency. One that also counts requests takes a `Throttle`.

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

/// Requests that leave a window apart can arrive closer together, so the client's window is longer than the server's.
const JITTER_MARGIN: Duration = Duration::from_millis(100);

#[derive(Clone)]
enum Client {
    NoLimit,
    Semaphore(Arc<Semaphore>),
    Throttle(Throttle),
}

impl Client {
    async fn get(&self, executor: Executor, server: SocketAddr) -> Result<Reply> {
        let request = http::get(executor, server);
        match self {
            Self::NoLimit => request.await,
            Self::Semaphore(semaphore) => {
                let _permit = semaphore.acquire().await?;
                request.await
            }
            Self::Throttle(throttle) => {
                let reply = throttle.run(request).await??;
                if let Reply::TooManyRequests { retry_after } = reply {
                    throttle.pause_for(retry_after);
                }
                Ok(reply)
            }
        }
    }

    fn name(&self) -> &'static str {
        match self {
            Self::NoLimit => "no limit",
            Self::Semaphore(_) => "semaphore",
            Self::Throttle(_) => "Throttle",
        }
    }
}

fn main() {
    let heading = "executor   server allows     client     succeeded  429s  peak    time  of rate";
    harness::run_with_heading(heading, async |executor| {
        let semaphore = Client::Semaphore(Arc::new(Semaphore::new(AT_ONCE)));
        let rate = Rate::new(PER_WINDOW as u64, WINDOW + JITTER_MARGIN);
        let throttle =
            Client::Throttle(Throttle::builder().max_concurrent(AT_ONCE).rate(rate).build()?);

        let lenient = Limits { at_once: AT_ONCE, per_window: None };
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
        let Outcome { refused, share_of_rate, .. } = trial(executor, counting, &throttle).await?;
        ensure(
            refused == 0 && share_of_rate >= Some(0.85),
            "no 429 through the throttle, at 85% of the rate",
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
        "{AT_ONCE} at once{}",
        limits.per_window.map_or(String::new(), |count| format!(", {count}/s"))
    );
    let share = share_of_rate.map_or(String::new(), |share| format!("{:>8.0}%", share * 100.0));
    let (executor, client, time) = (executor.name(), client.name(), start.elapsed().as_secs_f64());
    println!(
        "{executor:<10} {allows:<17} {client:<10} {succeeded:>9} {refused:>5} {peak:>5} {time:>6.2}s{share}"
    );
    Ok(Outcome { refused, peak, share_of_rate })
}
