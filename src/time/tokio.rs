//! Tokio's clock.

use std::time::{Duration, Instant};

use tokio::task::coop::unconstrained;

use super::{Clock, Sleep};

/// Tokio's time, which follows `tokio::time::pause` and `advance`.
///
/// A throttle on this clock may be used from any thread and any executor. Outside a runtime it sleeps in the runtime of
/// its latest waiter. A current-thread runtime runs its timers only inside `block_on`, so if anyone has waited
/// elsewhere, or there is no runtime to sleep in, the throttle also uses the helper thread of `SystemClock`.
///
/// # Panics
///
/// Sleeping panics outside a tokio runtime, in one that does not have time enabled, and in one that has shut down.
#[derive(Clone, Copy, Debug, Default)]
pub struct TokioClock;

impl Clock for TokioClock {
    fn now(&self) -> Instant {
        tokio::time::Instant::now().into_std()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        // Tokio rounds a deadline up, and panics if that passes the largest `Instant`.
        if deadline.checked_add(Duration::from_secs(1)).is_none() {
            return Sleep::new(std::future::pending());
        }
        // A deadline must be heard even by a task that has spent its cooperative budget.
        Sleep::new(unconstrained(tokio::time::sleep_until(deadline.into())))
    }

    fn is_reentrant(&self) -> bool {
        true
    }

    fn needs_tokio_runtime(&self) -> bool {
        true
    }
}
