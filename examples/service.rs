//! A small service that coordinates all of its tasks with this crate: a pool that is resized under load, a cache that is
//! refreshed in single flight, an actor with replies, a watched configuration, and a shutdown that drains.
//!
//! With `--features diagnostics` it ends by printing which of its lines waited, and which made them wait.

mod harness;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use baton_sync::{AcquireTimeoutError, RwLock, Semaphore, SingleFlight, mpsc, oneshot, watch};
use harness::{Executor, Gauge, Result, ensure};

const CLIENTS: usize = 24;
const QUERY_TIME: Duration = Duration::from_millis(2);
const CHECKOUT_TIMEOUT: Duration = Duration::from_millis(200);

#[derive(Clone, Copy)]
struct Config {
    connections: usize,
    product: &'static str,
}

/// The operator puts each in force in turn.
const CONFIGS: [Config; 3] = [
    Config { connections: 4, product: "tea" },
    Config { connections: 8, product: "coffee" },
    Config { connections: 2, product: "cocoa" },
];

/// An amount to book, and where to send the new total.
type Booking = (u64, oneshot::Sender<u64>);

struct Service {
    executor: Executor,
    config: watch::Receiver<Config>,
    /// A permit for each request under way. It limits nothing, and is there to be closed and drained.
    requests: Semaphore,
    pool: Semaphore,
    prices: RwLock<HashMap<&'static str, u64>>,
    refreshes: SingleFlight<&'static str, u64>,
    ledger: mpsc::Sender<Booking>,
    queries: Gauge,
    fetches: AtomicU64,
}

enum Refusal {
    Busy,
    ShuttingDown,
}

impl Service {
    /// Returns what it charged.
    async fn order(&self) -> std::result::Result<u64, Refusal> {
        let _request = self.requests.try_acquire().map_err(|_| Refusal::ShuttingDown)?;
        let price = self.price().await;
        let _connection =
            self.pool.acquire_timeout(CHECKOUT_TIMEOUT).await.map_err(|error| match error {
                AcquireTimeoutError::TimedOut => Refusal::Busy,
                _ => Refusal::ShuttingDown,
            })?;
        let _query = self.queries.add(1);
        self.executor.sleep(QUERY_TIME).await;
        let (reply, total) = oneshot::channel();
        self.ledger.send((price, reply)).await.expect("the ledger outlives every request");
        assert!(total.await.is_ok_and(|total| total >= price));
        Ok(price)
    }

    /// When the product changes, every request misses the cache at once, and one of them fetches its price for all.
    async fn price(&self) -> u64 {
        let product = self.config.borrow().product;
        let cached = || async { self.prices.read().await.get(product).copied() };
        let refresh = || async {
            // A flight may have ended since the first look.
            if let Some(price) = cached().await {
                return price;
            }
            let price = 10 + self.fetches.fetch_add(1, Relaxed);
            self.executor.sleep(QUERY_TIME).await;
            self.prices.write().await.insert(product, price);
            price
        };
        match cached().await {
            Some(price) => price,
            None => self.refreshes.run(&product, refresh).await,
        }
    }
}

/// The one task that owns the total, which it also publishes. It ends when the service is dropped.
async fn keep_ledger(mut bookings: mpsc::Receiver<Booking>, total: watch::Sender<u64>) {
    while let Some((amount, reply)) = bookings.recv().await {
        total.send_modify(|total| *total += amount);
        _ = reply.send(*total.borrow());
    }
}

async fn follow_config(service: Arc<Service>) {
    let mut config = service.config.clone();
    while config.changed().await.is_ok() {
        service.pool.set_capacity(config.borrow_and_update().connections);
    }
}

/// Orders until it is turned away for good. Returns what it paid.
async fn shop(service: Arc<Service>) -> u64 {
    let mut paid = 0;
    loop {
        match service.order().await {
            Ok(price) => paid += price,
            Err(Refusal::Busy) => {}
            Err(Refusal::ShuttingDown) => return paid,
        }
    }
}

async fn run(executor: Executor) -> Result {
    let ((operator, config), (ledger, bookings)) = (watch::channel(CONFIGS[0]), mpsc::channel(16));
    let (total, mut booked) = watch::channel(0);
    let service = Arc::new(Service {
        executor,
        config,
        requests: Semaphore::new(Semaphore::MAX_PERMITS),
        pool: Semaphore::new(CONFIGS[0].connections),
        prices: RwLock::default(),
        refreshes: SingleFlight::new(),
        ledger,
        queries: Gauge::default(),
        fetches: AtomicU64::new(0),
    });
    let ledger = executor.spawn(keep_ledger(bookings, total));
    let follower = executor.spawn(follow_config(Arc::clone(&service)));
    let clients = executor.spawn_each(CLIENTS, |_| shop(Arc::clone(&service)));

    for config in CONFIGS {
        operator.send(config)?;
        let enough = *booked.borrow() + 1_000;
        booked.wait_for(|&total| total >= enough).await?;
    }

    service.requests.close();
    service.requests.drained().await;
    let at_shutdown = *booked.borrow();
    ensure(matches!(service.order().await, Err(Refusal::ShuttingDown)), "new work to be refused")?;
    drop(operator);
    let (paid, ()) = (clients.await.into_iter().sum::<u64>(), follower.await);

    let peak = service.queries.peak();
    println!("{}: booked {paid} over at most {peak} connections, and drained", executor.name());
    ensure(paid == at_shutdown, "every order to have ended before the drain did")?;
    ensure(peak <= 8 && service.pool.capacity() == 2, "the pool to follow the configuration")?;
    ensure(service.pool.held_permits() == 0, "every connection to be back")?;
    ensure(service.fetches.load(Relaxed) == CONFIGS.len() as u64, "one fetch for each product")?;
    drop(service);
    ledger.await;
    Ok(())
}

fn main() {
    harness::run(run);
    #[cfg(feature = "diagnostics")]
    baton_sync::diagnostics::contention().iter().for_each(|row| println!("{row}"));
}
