//! Runs the crate's futures on a plain thread.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn unparker() -> Waker {
    Arc::new(Unpark(thread::current())).into()
}

std::thread_local! {
    /// Made at the thread's first wait, so that later ones allocate nothing.
    static UNPARKER: Waker = unparker();
}

/// Parks the thread until `future` is ready.
#[inline]
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    drive(pin!(future), None).expect("a wait without a timeout cannot time out")
}

/// Parks the thread until `future` is ready, or cancels it and returns `None` after `timeout`.
pub(crate) fn block_on_timeout<F: Future>(future: F, timeout: Duration) -> Option<F::Output> {
    drive(pin!(future), Some(timeout))
}

#[inline]
fn drive<F: Future>(mut future: Pin<&mut F>, timeout: Option<Duration>) -> Option<F::Output> {
    // Most calls do not wait, and need neither a waker nor the time.
    match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => park_until_ready(future, timeout),
    }
}

#[cold]
fn park_until_ready<F: Future>(
    mut future: Pin<&mut F>,
    timeout: Option<Duration>,
) -> Option<F::Output> {
    let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
    // The thread-local is gone if another thread-local's destructor is the caller.
    let waker = UNPARKER.try_with(Waker::clone).unwrap_or_else(|_| unparker());
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        match deadline {
            None => thread::park(),
            Some(deadline) => {
                thread::park_timeout(deadline.checked_duration_since(Instant::now())?)
            }
        }
    }
}
