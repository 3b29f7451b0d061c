//! Real time, on any executor.

use super::{Clock, Instant, Sleep, now, platform};

/// Real time, on any executor. Its sleeps are served by `futures-timer`'s one helper thread, or on
/// [`wasm32-unknown-unknown`](super#webassembly) by JavaScript's `setTimeout`.
///
/// It does not follow `tokio::time::pause`. A waker that panics on that thread disturbs no other sleep.
///
/// # Limits
///
/// - The thread starts at the first sleep, which panics if the process cannot have another thread.
/// - A child of `fork` does not have that thread. If its parent had slept, its own sleeps never end.
/// - In WebAssembly with threads, a sleep panics if it is polled or dropped on another thread than the one that made it.
///
/// In these cases, use a [`Clock`] of your own, or for the first two `TokioClock`.
#[derive(Clone, Copy, Debug, Default)]
pub struct SystemClock;

impl Clock for SystemClock {
    #[inline]
    fn now(&self) -> Instant {
        now()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        platform::sleep_until(deadline)
    }

    fn is_reentrant(&self) -> bool {
        true
    }
}
