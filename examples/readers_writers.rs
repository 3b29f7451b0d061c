//! Readers that overlap starve a writer under `PreferReaders`. Under `Fifo` the writer is served.

mod harness;

use std::pin::pin;

use baton_sync::{RwLock, RwLockPolicy};
use futures::future::{Either, select};
use harness::{ensure, yield_now};

const READS: usize = 1_000;

fn main() {
    harness::run(async |executor| {
        let starved = reads_that_pass_a_writer(RwLockPolicy::PreferReaders).await;
        let served = reads_that_pass_a_writer(RwLockPolicy::Fifo).await;
        let name = executor.name();
        println!(
            "{name}: of {READS} reads, {starved} passed the writer under PreferReaders, and {served} under Fifo"
        );
        ensure(
            (starved, served) == (READS, 0),
            "all to pass under PreferReaders, and none under Fifo",
        )
    });
}

async fn reads_that_pass_a_writer(policy: RwLockPolicy) -> usize {
    let written = RwLock::with_policy(false, policy);
    let mut reading = written.read().await;

    let writer = async { *written.write().await = true };
    let readers = async {
        let mut passed = 0;
        for _ in 0..READS {
            // Each reader asks before the one ahead of it leaves, so the lock is never free by chance.
            let next = pin!(written.read());
            reading = match select(next, pin!(yield_now())).await {
                Either::Left((next, _)) => next,
                Either::Right(((), next)) => {
                    drop(reading);
                    next.await
                }
            };
            passed += usize::from(!*reading);
        }
        drop(reading);
        passed
    };
    // The writer is polled first, so it is waiting before any of these readers arrives.
    futures::join!(writer, readers).1
}
