//! Ordering with a semaphore that starts at zero, then fork and join with a `WaitGroup`.

mod harness;

use std::sync::Arc;

use baton_sync::{Mutex, Semaphore, WaitGroup};
use harness::{Executor, Result, ensure};

fn main() {
    harness::run(async |executor| {
        ordering(executor).await?;
        fork_and_join(executor).await
    });
}

/// The steps are spawned last first. Each waits for a signal from the one before.
async fn ordering(executor: Executor) -> Result {
    const STEPS: [&str; 3] = ["fetch", "build", "ship"];
    let may_start = Arc::new([1, 0, 0, 0].map(Semaphore::new));
    let log = Arc::new(Mutex::new(Vec::new()));
    let steps = executor.spawn_each(STEPS.len(), |spawned| {
        let (step, may_start, log) =
            (STEPS.len() - 1 - spawned, Arc::clone(&may_start), Arc::clone(&log));
        async move {
            may_start[step].acquire().await.expect("never closed").forget();
            log.lock().await.push(STEPS[step]);
            may_start[step + 1].add_permits(1);
        }
    });
    steps.await;
    let log = log.lock().await;
    println!("{}: ran {log:?}", executor.name());
    ensure(*log == STEPS, "the steps in order")
}

async fn fork_and_join(executor: Executor) -> Result {
    let (group, total) = (WaitGroup::new(), Arc::new(Mutex::new(0)));
    let _tasks = executor.spawn_each(10, |part| {
        let (handle, total) = (group.clone(), Arc::clone(&total));
        async move {
            *total.lock().await += (100 * part + 1..=100 * (part + 1)).sum::<usize>();
            drop(handle);
        }
    });
    group.wait().await;
    let total = *total.lock().await;
    println!("{}: ten tasks summed 1 to 1000 as {total}", executor.name());
    ensure(total == 500_500, "every part in the sum")
}
