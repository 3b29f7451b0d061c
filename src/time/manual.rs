//! A clock for tests.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{fmt, mem};

use super::{Clock, Instant, Sleep, now};
use crate::sys::{Lock, run_to_end};

/// Where the clock stops, 584 years after its start, rather than overflow `Instant`.
const LIFETIME: Duration = Duration::from_nanos(u64::MAX);

/// A clock that moves only when [`advance`](Self::advance) is called. Clones share one time.
///
/// ```
/// use baton_sync::time::{Clock, ManualClock};
/// use std::time::Duration;
///
/// let clock = ManualClock::new();
/// let start = clock.now();
/// clock.advance(Duration::from_secs(60));
/// assert_eq!(clock.now() - start, Duration::from_secs(60));
/// ```
#[derive(Clone)]
pub struct ManualClock {
    start: Instant,
    state: Arc<Lock<State>>,
}

#[derive(Default)]
struct State {
    elapsed: Duration,
    sleeps_made: u64,
    sleepers: BTreeMap<SleepKey, Waker>,
}

/// Orders sleeps by deadline, then by creation.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SleepKey {
    due: Duration,
    serial: u64,
}

impl ManualClock {
    /// Creates a clock that stands at the present moment.
    pub fn new() -> Self {
        Self { start: now(), state: Arc::new(Lock::new(State::default())) }
    }

    /// Moves time forward and wakes the sleepers that are due, earliest first.
    ///
    /// The clock stops for good 584 years after its start.
    pub fn advance(&self, duration: Duration) {
        let due = self.state.with(|state| {
            state.elapsed = state.elapsed.saturating_add(duration).min(LIFETIME);
            let later =
                state.sleepers.split_off(&SleepKey { due: state.elapsed, serial: u64::MAX });
            mem::replace(&mut state.sleepers, later)
        });
        let mut wakers = due.into_values();
        run_to_end(|| wakers.next().map(Waker::wake).is_some());
    }

    /// The number of sleeps that have been polled and are not yet due.
    pub fn sleepers(&self) -> usize {
        self.state.with(|state| state.sleepers.len())
    }
}

impl Default for ManualClock {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ManualClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ManualClock").field("elapsed", &(self.now() - self.start)).finish()
    }
}

impl Clock for ManualClock {
    fn now(&self) -> Instant {
        self.start + self.state.with(|state| state.elapsed)
    }

    fn sleep_until(&self, deadline: Instant) -> Sleep {
        let serial = self.state.with(|state| {
            state.sleeps_made += 1;
            state.sleeps_made
        });
        let key = SleepKey { due: deadline.saturating_duration_since(self.start), serial };
        Sleep::new(ManualSleep { state: Arc::clone(&self.state), key })
    }

    fn is_reentrant(&self) -> bool {
        true
    }
}

struct ManualSleep {
    state: Arc<Lock<State>>,
    key: SleepKey,
}

impl Future for ManualSleep {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let waker = cx.waker().clone();
        let (poll, _dropped_outside_the_lock) = self.state.with(|state| {
            if self.key.due <= state.elapsed {
                (Poll::Ready(()), Some(waker))
            } else {
                (Poll::Pending, state.sleepers.insert(self.key, waker))
            }
        });
        poll
    }
}

impl Drop for ManualSleep {
    fn drop(&mut self) {
        drop(self.state.with(|state| state.sleepers.remove(&self.key)));
    }
}
