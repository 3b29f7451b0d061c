//! Two tasks meet using two semaphores, then four keep in step using a reusable `Barrier`.

mod harness;

use std::sync::Arc;

use baton_sync::{Barrier, Mutex, Semaphore};
use harness::{Executor, Result, ensure};

fn main() {
    harness::run(async |executor| {
        rendezvous(executor).await?;
        rounds(executor).await
    });
}

/// Each signals its own arrival before it waits for the other's. The other way round would deadlock.
async fn rendezvous(executor: Executor) -> Result {
    let shared = Arc::new(([Semaphore::new(0), Semaphore::new(0)], Mutex::new(Vec::new())));
    let pair = executor.spawn_each(2, |me| {
        let shared = Arc::clone(&shared);
        async move {
            let (arrived, log) = &*shared;
            log.lock().await.push("before");
            arrived[me].add_permits(1);
            arrived[1 - me].acquire().await.expect("never closed").forget();
            log.lock().await.push("after");
        }
    });
    pair.await;
    let log = shared.1.lock().await;
    println!("{}: {log:?}", executor.name());
    ensure(*log == ["before", "before", "after", "after"], "neither to go on alone")
}

async fn rounds(executor: Executor) -> Result {
    const ROUNDS: usize = 5;
    let (barrier, log) = (Arc::new(Barrier::new(4)), Arc::new(Mutex::new(Vec::new())));
    let team = executor.spawn_each(4, |_| {
        let (barrier, log) = (Arc::clone(&barrier), Arc::clone(&log));
        async move {
            let mut led = 0;
            for round in 0..ROUNDS {
                log.lock().await.push(round);
                led += usize::from(barrier.wait().await.is_leader());
            }
            led
        }
    });
    let leaders: usize = team.await.iter().sum();
    let log = log.lock().await;
    println!("{}: rounds {log:?}", executor.name());
    ensure(
        log.is_sorted() && leaders == ROUNDS,
        "no round to overlap the next, and one leader each",
    )
}
