//! Runs the crate's futures on a plain thread.

use std::cell::Cell;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking::Parker;

use crate::sys::{CAN_BLOCK, poll_off_budget};
use crate::time::now;

std::thread_local! {
    /// Made at the thread's first wait, so that later ones allocate nothing. It is not the thread's own
    /// `park`, whose token belongs to the caller.
    static PARKER: Cell<Option<Parker>> = const { Cell::new(None) };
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
    match poll_off_budget(future.as_mut(), &mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => park_until_ready(future, timeout),
    }
}

#[cold]
fn park_until_ready<F: Future>(
    mut future: Pin<&mut F>,
    timeout: Option<Duration>,
) -> Option<F::Output> {
    if !CAN_BLOCK {
        panic!("a `blocking_*` call cannot wait in WebAssembly with no threads: use `.await`");
    }
    let deadline = timeout.and_then(|timeout| now().checked_add(timeout));
    // A wait inside another gets its own, and so does one in a thread-local's destructor.
    let parker = PARKER.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let waker = Waker::from(parker.unparker());
    let output = loop {
        if let Poll::Ready(output) =
            poll_off_budget(future.as_mut(), &mut Context::from_waker(&waker))
        {
            break Some(output);
        }
        match deadline {
            None => parker.park(),
            Some(deadline) if deadline < now() => break None,
            #[cfg(not(loom))]
            Some(deadline) => _ = parker.park_timeout(deadline.saturating_duration_since(now())),
            // `parking` has no timed wait under that flag, which a user may set for models of their own.
            #[cfg(loom)]
            Some(_) => std::thread::yield_now(),
        }
    };
    _ = PARKER.try_with(|spare| spare.set(Some(parker)));
    output
}
