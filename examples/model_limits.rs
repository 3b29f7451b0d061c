//! Interactive and batch callers share one model's limits on requests, input tokens and output tokens.
//!
//! A batch job keeps the queue full, and the chats still hardly wait. Each call is charged the most that it
//! may generate, and gets back what it did not use.

mod harness;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use baton_sync::throttle::Priority;
use baton_sync::{Rate, Throttle};
use harness::{Executor, Result, ensure};

/// The provider's minute, shortened so that the example is quick.
const PERIOD: Duration = Duration::from_millis(200);
/// In each period: requests, input tokens and output tokens.
const LIMITS: [u64; 3] = [30, 20_000, 4_000];
const MAX_OUTPUT: u64 = 400;

const BATCH_CALLS: usize = 150;
const CHAT_CALLS: usize = 10;

/// Keeps the provider's books: when each call came, and what it used of each limit.
#[derive(Default)]
struct Provider(Mutex<Vec<(Instant, [u64; 3])>>);

impl Provider {
    /// Returns the number of tokens generated.
    async fn complete(&self, executor: Executor, input: u64, random: &mut fastrand::Rng) -> u64 {
        executor.sleep(Duration::from_millis(random.u64(..10))).await;
        let output = random.u64(20..=MAX_OUTPUT / 2);
        self.0.lock().unwrap().push((Instant::now(), [1, input, output]));
        output
    }

    /// The most of each limit that any one period saw.
    fn peaks(&self) -> [u64; 3] {
        let calls = self.0.lock().unwrap();
        let from = |start: Instant| {
            calls.iter().filter(move |call| (start..start + PERIOD).contains(&call.0))
        };
        [0, 1, 2].map(|limit| {
            calls
                .iter()
                .map(|first| from(first.0).map(|call| call.1[limit]).sum())
                .max()
                .unwrap_or(0)
        })
    }
}

#[derive(Clone)]
struct Client {
    executor: Executor,
    model: Throttle,
    provider: Arc<Provider>,
}

impl Client {
    /// Returns how long the call waited.
    async fn call(self, priority: Priority, seed: usize) -> Result<Duration> {
        let (mut random, start) = (fastrand::Rng::with_seed(seed as u64), Instant::now());
        let input = random.u64(100..1_200);
        let mut permit = self
            .model
            .request()
            .cost(input)
            .named_cost("output", MAX_OUTPUT)
            .priority(priority)
            .await?;
        let waited = start.elapsed();
        let output = self.provider.complete(self.executor, input, &mut random).await;
        permit.settle_named("output", output)?;
        Ok(waited)
    }
}

fn main() {
    harness::run(async |executor| {
        let [requests, input, output] = LIMITS.map(|limit| Rate::new(limit, PERIOD));
        let limits =
            Throttle::builder().rate(requests).budget(input).named_budget("output", output);
        let model = limits.max_transit(Duration::from_secs(2)).build()?;
        let client = Client { executor, model, provider: Arc::default() };

        let batch =
            executor.spawn_each(BATCH_CALLS, |seed| client.clone().call(Priority::Low, seed));
        let mut chats = Vec::new();
        for chat in 0..CHAT_CALLS {
            executor.sleep(PERIOD / 8).await;
            chats.push(executor.spawn(client.clone().call(Priority::High, BATCH_CALLS + chat)));
        }
        let stats = client.model.stats();
        let longest = |waits: Vec<Result<Duration>>| {
            waits.into_iter().try_fold(Duration::ZERO, |most, wait| wait.map(|wait| wait.max(most)))
        };
        let (chat_wait, batch_wait) =
            (longest(futures::future::join_all(chats).await)?, longest(batch.await)?);

        let peaks = client.provider.peaks();
        println!(
            "{}: {} queued for {}; longest wait {chat_wait:.0?} for a chat, {batch_wait:.0?} in the batch; peaks {peaks:?} of {LIMITS:?}",
            executor.name(),
            stats.queued,
            stats.held_up_by.map_or("nothing".to_owned(), |limit| limit.to_string()),
        );
        ensure(
            peaks.iter().zip(LIMITS).all(|(&peak, limit)| peak <= limit),
            "every limit to be kept",
        )?;
        ensure(peaks[0] > 2 * LIMITS[2] / MAX_OUTPUT, "unused output tokens to come back")?;
        ensure(chat_wait < batch_wait / 2, "chats to go ahead of the batch")
    });
}
