//! Spreads a load's threads over the cores.
//!
//! Left alone, a kernel may keep both threads of a short run on one core, and then nothing is contended.

use std::sync::{Arc, Barrier, LazyLock};

use core_affinity::CoreId;

use crate::executor::Executor;

static CORES: LazyLock<Vec<CoreId>> =
    LazyLock::new(|| core_affinity::get_core_ids().unwrap_or_default());

/// Ties this thread to the `index`th core that the process may use, counting round and round.
pub fn pin(index: usize) {
    if let Some(&core) = CORES.iter().cycle().nth(index) {
        core_affinity::set_for_current(core);
    }
}

/// Runs `future` on `executor`, once each of its worker threads has a core.
pub fn block_on_spread<F: Future>(executor: Executor, future: F) -> F::Output {
    let workers = match executor {
        Executor::TokioCurrentThread => 0,
        _ => crate::executor::WORKERS,
    };
    executor.block_on(async {
        // The barrier blocks its thread, so each of these tasks lands on another worker.
        let all_here = Arc::new(Barrier::new(workers));
        let claim_core = |index| {
            let all_here = Arc::clone(&all_here);
            async move {
                pin(index);
                all_here.wait();
            }
        };
        executor.spawn_each(workers, claim_core).await;
        future.await
    })
}
