//! Tokio's clock.

use super::{Clock, Instant, Sleep};

/// Tokio's time, which follows `tokio::time::pause` and `advance`.
///
/// A throttle on this clock may be used from any thread and any executor. Outside a runtime it sleeps in the runtime of
/// its latest waiter. A current-thread runtime runs its timers only inside `block_on`, so if anyone has waited
/// elsewhere, or there is no runtime to sleep in, the throttle also uses the helper thread of `SystemClock`.
///
/// Tokio has no time on `wasm32-unknown-unknown`, so there this is the same as `SystemClock`.
///
/// # Panics
///
/// Sleeping panics outside a tokio runtime, in one that does not have time enabled, and in one that has shut down.
#[derive(Clone, Copy, Debug, Default)]
pub struct TokioClock;

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
impl Clock for TokioClock {
    fn now(&self) -> Instant {
        tokio::time::Instant::now().into_std()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        // Tokio rounds a deadline up, and panics if that passes the largest `Instant`.
        if deadline.checked_add(std::time::Duration::from_secs(1)).is_none() {
            return Sleep::new(std::future::pending());
        }
        // A deadline must be heard even by a task that has spent its cooperative budget.
        Sleep::new(tokio::task::coop::unconstrained(tokio::time::sleep_until(deadline.into())))
    }

    fn is_reentrant(&self) -> bool {
        true
    }

    fn needs_tokio_runtime(&self) -> bool {
        true
    }
}

#[cfg(all(target_family = "wasm", target_os = "unknown"))]
impl Clock for TokioClock {
    fn now(&self) -> Instant {
        super::now()
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        super::platform::sleep_until(deadline)
    }

    fn is_reentrant(&self) -> bool {
        true
    }
}
