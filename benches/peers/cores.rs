//! Spreads a load's threads over the cores.
//!
//! Left alone, a kernel may keep both threads of a short run on one core, and then nothing is contended.
//!
//! # What to expect on more cores, and on ARM
//!
//! None of this was measured. It is reasoned from the cache lines that each operation writes. Only one core can
//! own a line, and moving it takes some tens of nanoseconds between near cores, and a hundred or more between dies or sockets.
//!
//! | Operation | Lines that it writes, and with whom it shares them | Expect on 16 cores | On 64 |
//! |---|---|---|---|
//! | acquire, lock, read or release, with nobody waiting | one, with all users; readers write it too | The total stays near one core's. Back-off keeps it from collapsing, by letting a core run alone while the others pause. | A lower total and longer tails. Pauses stop growing at some microseconds, and are not fair. |
//! | a hand-off | the primitive's one or two, the waiter's node, and the executor's | No more hand-offs a second than on two: they are serial, and each moves those lines. | Fewer. More threads will sleep in the OS for the internal lock. |
//! | a send or a receive, with nobody waiting | its own end, with its own side; a slot, with the other | One sender and one receiver run as they do here. Each side takes turns at its end, so more of them add throughput only while their work outweighs a line's move. | The same ceiling. A holder that loses its core stalls its side, which a lock-free ring would partly avoid. |
//! | the same while anyone waits | both ends, the lock's two, a slot | As a hand-off. More tasks than slots keep a channel in this state. | The same, and more likely. |
//! | a throttle's request | a few, under one lock | A ceiling of about ten million requests a second at best, far above most servers' limits. | A lower ceiling. |
//! | a keyed request | one table's lock of 256, and the key | Scales while the keys are many and evenly used. | Collisions on a table start to count. One hot key, or a shared throttle, is one lock again. |
//!
//! On ARM the same lines move, so the shape should hold. An uncontended compare-and-swap is one instruction on ARMv8.1 and later, and a
//! loop before that. The acquiring loads and releasing stores, which are free on x86, cost a little. Back-off counts spin hints and not
//! time, and a hint's length differs several times over between processors, so the contended rows may move either way. The channel's
//! ends are 128 bytes apart, which suits lines of 64 and of 128 bytes.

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
