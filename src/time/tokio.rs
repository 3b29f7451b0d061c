//! Tokio's clock.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::coop::unconstrained;

use super::{Clock, Sleep};

/// Tokio's time, which follows `tokio::time::pause` and `advance`.
///
/// # Panics
///
/// Sleeping panics outside a tokio runtime that has time enabled. A throttle sleeps in the runtime of its
/// latest waiter, so its permits may be dropped, and its settings changed, on any thread.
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

/// Lends a runtime to threads that have none.
#[derive(Default)]
pub(crate) struct LastRuntime(Mutex<Seen>);

#[derive(Clone, Default)]
struct Seen {
    last: Option<(Handle, ThreadId)>,
    /// Whether several threads have come, one of them with a runtime that stands still between its `block_on`s.
    may_stall: bool,
}

impl LastRuntime {
    /// Remembers this thread's runtime, if it has one. Returns whether a sleep made before now should be made again.
    pub(crate) fn note(&self) -> bool {
        let Ok(runtime) = Handle::try_current() else { return false };
        let (thread, mut seen) = (thread::current().id(), self.seen());
        let can_stall = |runtime: &Handle| runtime.runtime_flavor() == RuntimeFlavor::CurrentThread;
        let is_news = !seen.may_stall
            && seen.last.as_ref().is_some_and(|last| {
                last.1 != thread && (can_stall(&last.0) || can_stall(&runtime))
            });
        seen.may_stall |= is_news;
        let _former = seen.last.replace((runtime, thread));
        drop(seen);
        is_news
    }

    /// Sleeps in this thread's runtime, or else in the remembered one. If that may stall, the system's timer stands by.
    pub(crate) fn sleep_until(&self, clock: &dyn Clock, deadline: Instant) -> Option<Sleep> {
        let seen = self.seen().clone();
        let runtime = Handle::try_current().ok().or(seen.last.map(|last| last.0))?;
        let _context = runtime.enter();
        let sleep = clock.sleep_until(deadline);
        #[cfg(feature = "timer")]
        if seen.may_stall {
            let wait = deadline.saturating_duration_since(clock.now());
            let either = super::timeout(super::SystemClock, wait, sleep);
            return Some(Sleep::new(async { _ = either.await }));
        }
        Some(sleep)
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
