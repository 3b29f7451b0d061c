//! Admission to a memory-hungry section, with one permit for each byte.

mod harness;

use std::sync::Arc;
use std::time::Duration;

use baton_sync::Semaphore;
use harness::{Gauge, Result, ensure};

const MIB: usize = 1 << 20;
const BUDGET: usize = 16 * MIB;
const JOBS_IN_MIB: [usize; 12] = [1, 7, 2, 12, 1, 1, 40, 3, 9, 1, 5, 2];

fn main() {
    harness::run(async |executor| {
        let shared = Arc::new((Semaphore::new(BUDGET), Gauge::default()));
        let jobs = executor.spawn_each(JOBS_IN_MIB.len(), |job| {
            let shared = Arc::clone(&shared);
            async move {
                let (memory, in_use) = &*shared;
                let size = JOBS_IN_MIB[job] * MIB;
                // A job that is larger than the budget gets all of it, and works through its data a budget at a time.
                let permit = memory.acquire_clamped(size).await?;
                let buffer = vec![0_u8; permit.num_permits()];
                let _counted = in_use.add(buffer.len());
                for _ in 0..size.div_ceil(buffer.len()) {
                    executor.sleep(Duration::from_millis(2)).await;
                }
                Ok(size)
            }
        });
        let processed = jobs.await.into_iter().sum::<Result<usize>>()? / MIB;
        let (memory, peak) = (&shared.0, shared.1.peak());
        println!(
            "{}: processed {processed} MiB with at most {} MiB in memory",
            executor.name(),
            peak / MIB
        );
        ensure(
            peak <= BUDGET && memory.available_permits() == BUDGET,
            "the budget to be kept and returned",
        )
    });
}
