//! Sends requests to a server that answers 429 above its limit: unthrottled, then through a semaphore.

mod harness;
#[path = "harness/http.rs"]
mod http;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use baton_sync::Semaphore;
use harness::{Executor, Result, ensure};
use http::{Limits, Reply, Server};

const CALLERS: usize = 100;
const REQUESTS_EACH: usize = 3;
const AT_ONCE: usize = 8;

async fn get(
    executor: Executor,
    server: SocketAddr,
    semaphore: Option<&Semaphore>,
) -> Result<Reply> {
    let _permit = match semaphore {
        Some(semaphore) => Some(semaphore.acquire().await?),
        None => None,
    };
    http::get(executor, server).await
}

fn main() {
    harness::run_with_heading(
        "executor   client     succeeded  429s  peak   time",
        async |executor| {
            for semaphore in [None, Some(Arc::new(Semaphore::new(AT_ONCE)))] {
                let server = Server::start(Limits { at_once: AT_ONCE, per_window: None })?;
                let (address, start) = (server.address, Instant::now());
                let callers = executor.spawn_each(CALLERS, |_| {
                let semaphore = semaphore.clone();
                async move {
                    let mut refused = 0;
                    for _ in 0..REQUESTS_EACH {
                        let reply = get(executor, address, semaphore.as_deref()).await?;
                        refused += usize::from(matches!(reply, Reply::TooManyRequests { retry_after } if !retry_after.is_zero()));
                    }
                    Result::Ok(refused)
                }
            });
                let refused = callers.await.into_iter().sum::<Result<usize>>()?;
                let (name, peak, time) =
                    (executor.name(), server.peak(), start.elapsed().as_secs_f64());
                let client = if semaphore.is_some() { "semaphore" } else { "no limit" };
                let succeeded = CALLERS * REQUESTS_EACH - refused;
                println!(
                    "{name:<10} {client:<10} {succeeded:>9} {refused:>5} {peak:>5} {time:>5.2}s"
                );
                match semaphore {
                    None => ensure(refused > 0, "429s without a limit")?,
                    Some(_) => {
                        ensure(refused == 0 && peak == AT_ONCE, "no 429, at the server's limit")?
                    }
                }
            }
            Ok(())
        },
    );
}
