//! A primitive for each key, which exists exactly while someone holds it or waits for it.

#![forbid(unsafe_code)]

mod flight;
mod mutex;
mod semaphore;
mod table;

use std::pin::Pin;
use std::task::Poll;

pub use flight::{Flight, SingleFlight};
pub use mutex::{KeyedLock, KeyedMutex, KeyedMutexGuard};
use pin_project_lite::pin_project;
pub use semaphore::{KeyedAcquire, KeyedSemaphore, KeyedSemaphorePermit};

pin_project! {
    /// A future `F` that is made from `S` at the first poll, which is when its key enters the table.
    struct Deferred<S, F> {
        seed: Option<S>,
        #[pin]
        future: Option<F>,
    }
}

impl<S, F> Deferred<S, F> {
    fn new(seed: S) -> Self {
        Self { seed: Some(seed), future: None }
    }

    fn is_terminated(&self) -> bool {
        self.seed.is_none() && self.future.is_none()
    }

    /// The future is dropped as soon as it is ready.
    #[inline]
    fn poll<O>(
        self: Pin<&mut Self>,
        start: impl FnOnce(S) -> F,
        poll: impl FnOnce(Pin<&mut F>) -> Poll<O>,
    ) -> Poll<O> {
        let mut this = self.project();
        if let Some(seed) = this.seed.take() {
            this.future.set(Some(start(seed)));
        }
        let polled =
            poll(this.future.as_mut().as_pin_mut().expect("future polled after completion"));
        if polled.is_ready() {
            this.future.set(None);
        }
        polled
    }
}
