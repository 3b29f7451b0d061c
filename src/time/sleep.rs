//! What a clock's sleep is wrapped in.

use std::boxed::Box;
use std::fmt;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};

/// A future that is ready once a [`Clock`](super::Clock) has reached a deadline.
#[must_use = "futures do nothing unless polled"]
pub struct Sleep(
    // Never locked. The mutex only makes this, and so every future with a timeout, `Sync`.
    Mutex<Pin<Box<dyn Future<Output = ()> + Send>>>,
);

impl Sleep {
    /// Wraps a timer's future, with one allocation.
    pub fn new(timer: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(Mutex::new(Box::pin(timer)))
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner).as_mut().poll(cx)
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sleep").finish_non_exhaustive()
    }
}
