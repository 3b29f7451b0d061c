//! Gets into a futurelock, and into two locks taken in opposite orders, and has `diagnostics` report each.

mod harness;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use baton_sync::diagnostics::{self, Cause, Stall};
use baton_sync::wrappers::UnboundedReceiverStream;
use baton_sync::{Barrier, Mutex, mpsc};
use futures::StreamExt;
use futures::future::{Either, abortable, select};
use harness::{Executor, Result, ensure};

/// A real program would allow some seconds.
const PATIENCE: Duration = Duration::from_millis(100);

fn main() {
    harness::run(async |executor| {
        println!("{}:", executor.name());
        futurelock().await?;
        opposite_orders(executor).await
    });
}

/// A future is granted the lock and never polled again, and its own task then waits behind it.
async fn futurelock() -> Result {
    let mutex = Mutex::new(());
    let held = mutex.lock().await;
    let mut forgotten = pin!(mutex.lock());
    ensure(futures::poll!(&mut forgotten).is_pending(), "it to queue")?;
    drop(held);

    let (second, waits_at) = (pin!(mutex.lock()), line!());
    let Either::Right((stalls, _)) = select(second, pin!(reports(1))).await else {
        return Err("the second lock did not hang".into());
    };
    let stall = &stalls[0];
    ensure(stall.cause() == Some(Cause::UnpolledGrant), "a grant that nobody polls")?;
    ensure(names(stall, waits_at, "has waited"), "the waiter's line")
}

/// Each task holds one lock, and waits for the other's.
async fn opposite_orders(executor: Executor) -> Result {
    let shared = Arc::new(([Mutex::new(()), Mutex::new(())], Barrier::new(2)));
    let first_line = line!() + 5;
    let tasks = [0, 1].map(|me| {
        let shared = Arc::clone(&shared);
        let (task, abort) = abortable(async move {
            let (locks, both_hold_one) = &*shared;
            let _mine = locks[me].lock().await;
            both_hold_one.wait().await;
            let _theirs = locks[1 - me].lock().await;
        });
        // Some executors return a task's output before they drop the task. The outer block drops it, and its lock, first.
        (executor.spawn(async move { _ = task.await }), abort)
    });

    for stall in reports(2).await {
        ensure(names(&stall, first_line, "has held"), "the holder's line")?;
        ensure(names(&stall, first_line + 2, "has waited"), "the waiter's line")?;
    }
    for (task, abort) in tasks {
        abort.abort();
        task.await;
    }
    ensure(diagnostics::stalls(Duration::ZERO).is_empty(), "no stall once the tasks have gone")
}

/// Watches until `count` stalls have been reported, and prints them.
async fn reports(count: usize) -> Vec<Stall> {
    let (sender, receiver) = mpsc::unbounded_channel();
    let watch = diagnostics::watch_hangs(PATIENCE, move |stall| {
        println!("{stall}");
        _ = sender.send(stall);
    });
    let stalls = UnboundedReceiverStream::new(receiver).take(count).collect().await;
    watch.stop();
    stalls
}

fn names(stall: &Stall, line: u32, verb: &str) -> bool {
    stall.to_string().contains(&format!("{}:{line} {verb}", file!()))
}
