//! Sleeps on `futures-timer`'s helper thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Wake, Waker};

use futures_timer::Delay;

use crate::time::{Instant, Sleep, now};

pub(crate) fn sleep_until(deadline: Instant) -> Sleep {
    let delay = Delay::new(deadline.saturating_duration_since(now()));
    Sleep::new(Shielded { delay, relay: Arc::default() })
}

/// The helper thread serves the whole process and would die of a panic, so it gets a waker of ours.
struct Shielded {
    delay: Delay,
    relay: Arc<Relay>,
}

#[derive(Default)]
struct Relay(Mutex<Option<Waker>>);

impl Relay {
    /// Returns the former waker, which is foreign code and so is dropped outside the lock.
    fn replace(&self, waker: Option<Waker>) -> Option<Waker> {
        std::mem::replace(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner), waker)
    }
}

impl Wake for Relay {
    /// The panic hook has told of a panic, and there is no caller to pass it to. Even its payload's drop may panic.
    fn wake(self: Arc<Self>) {
        let mut outcome =
            catch_unwind(AssertUnwindSafe(|| self.replace(None).map_or((), Waker::wake)));
        while let Err(payload) = outcome {
            outcome = catch_unwind(AssertUnwindSafe(|| drop(payload)));
        }
    }
}

impl Future for Shielded {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.relay.replace(Some(cx.waker().clone()));
        let relay = Waker::from(Arc::clone(&self.relay));
        Pin::new(&mut self.delay).poll(&mut Context::from_waker(&relay))
    }
}

impl Drop for Shielded {
    /// The helper thread may hold the last of the relay, and must not be the one to drop the waker.
    fn drop(&mut self) {
        self.relay.replace(None);
    }
}
