//! Where a throttle sleeps if its clock needs a tokio runtime.
//!
//! A current-thread runtime runs its timers only inside `block_on`. A sleep there can be relied on only while every waiter
//! is polled by that runtime, on one thread. Otherwise the system's timer stands by.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};

use tokio::runtime::{Handle, Id, RuntimeFlavor};

use super::system::SystemClock;
use super::{Clock, Instant, Sleep, timeout};

/// The runtimes in which a throttle's waiters have been polled.
#[derive(Default)]
pub(crate) struct WaiterRuntimes(Mutex<Seen>);

#[derive(Clone, Default)]
struct Seen {
    latest: Option<Handle>,
    /// The thread of the first waiter, and its runtime if it had one.
    first: Option<(ThreadId, Option<Id>)>,
    has_several_places: bool,
    has_current_thread_runtime: bool,
}

fn is_current_thread(runtime: &Handle) -> bool {
    runtime.runtime_flavor() == RuntimeFlavor::CurrentThread
}

impl WaiterRuntimes {
    /// Notes that a waiter is polled here. Returns whether a sleep that was made before it first said so may never end.
    pub(crate) fn note(&self) -> bool {
        let runtime = Handle::try_current().ok();
        let place = (thread::current().id(), runtime.as_ref().map(Handle::id));
        let mut seen = self.seen();
        seen.has_several_places |= *seen.first.get_or_insert(place) != place;
        seen.has_current_thread_runtime |= runtime.as_ref().is_some_and(is_current_thread);
        let may_stall = seen.has_several_places && seen.has_current_thread_runtime;
        let _former = runtime.and_then(|runtime| seen.latest.replace(runtime));
        drop(seen);
        may_stall
    }

    /// Sleeps in this thread's runtime, or else in that of the latest waiter.
    pub(crate) fn sleep_until(&self, clock: &dyn Clock, deadline: Instant) -> Sleep {
        let seen = self.seen().clone();
        let with_standby = |sleep: Sleep| {
            let either =
                timeout(SystemClock, deadline.saturating_duration_since(clock.now()), sleep);
            Sleep::new(async { _ = either.await })
        };
        let Some(runtime) = Handle::try_current().ok().or(seen.latest) else {
            return with_standby(Sleep::new(std::future::pending()));
        };
        let _context = runtime.enter();
        let sleep = clock.sleep_until(deadline);
        let polls_every_waiter = !seen.has_several_places
            && seen.first.is_some_and(|(_, first)| first == Some(runtime.id()));
        if is_current_thread(&runtime) && !polls_every_waiter { with_standby(sleep) } else { sleep }
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
