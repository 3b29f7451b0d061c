//! Spreads a load's threads over the cores.
//!
//! Left alone, a kernel may keep both threads of a short run on one core, and then nothing is contended.

use std::collections::HashSet;
use std::sync::{Arc, LazyLock, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use core_affinity::CoreId;

use crate::executor::{Executor, yield_now};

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
        // These tasks keep the executor busy until each worker has run one of them.
        let pinned = Arc::new(Mutex::new(HashSet::new()));
        let visit_workers = |_| {
            let pinned = Arc::clone(&pinned);
            let all_pinned = move || {
                let mut pinned = pinned.lock().unwrap();
                if pinned.insert(thread::current().id()) {
                    pin(pinned.len() - 1);
                }
                pinned.len() >= workers
            };
            async move {
                let start = Instant::now();
                while !all_pinned() {
                    assert!(start.elapsed() < Duration::from_secs(10), "a worker thread never ran");
                    thread::yield_now();
                    yield_now().await;
                }
            }
        };
        executor.spawn_each(4 * workers, visit_workers).await;
        future.await
    })
}
