//! loom models of the real code, through its public API. Run them with `scripts/loom`.
//!
//! A lost wake-up shows as a deadlock, and a missing ordering as a race on [`Tracked`] or on a node.

#![cfg(baton_loom)]

mod channel;
#[cfg(feature = "diagnostics")]
mod diagnostics;
#[cfg(feature = "diagnostics")]
mod diagnostics_verdict;
mod locks;
mod mpsc;
mod notify;
mod once;
mod oneshot;
mod semaphore;
mod service;
mod signals;
mod throttle;
mod topics;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use loom::cell::UnsafeCell;
use loom::future::block_on;
use loom::thread::{self, JoinHandle};

/// A number whose every access loom checks for a race.
#[derive(Default)]
struct Tracked(UnsafeCell<usize>);

// SAFETY: loom runs one thread at a time, and panics before an access that would race.
unsafe impl Sync for Tracked {}

impl Tracked {
    fn get(&self) -> usize {
        // SAFETY: as for `Sync`.
        self.0.with(|value| unsafe { *value })
    }

    /// One that has been written, on the heap so that it stays put.
    fn written() -> Box<Self> {
        let tracked = Box::<Self>::default();
        tracked.bump();
        tracked
    }

    fn bump(&self) {
        // SAFETY: as for `Sync`.
        self.0.with_mut(|value| unsafe { *value += 1 });
    }
}

/// Runs `work` on another thread. `Arc` is std's, so that sharing adds no ordering of its own.
fn spawn<S: 'static, T: 'static>(
    shared: &Arc<S>,
    work: impl FnOnce(&S) -> T + 'static,
) -> JoinHandle<T> {
    let shared = Arc::clone(shared);
    thread::spawn(move || work(&shared))
}

fn poll_once<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// Puts `future` in its queue, with a waker that does nothing.
fn queued<F: Future>(future: F) -> Pin<Box<F>> {
    let mut future = Box::pin(future);
    assert!(poll_once(future.as_mut()).is_pending());
    future
}

/// Polls `future` once and drops it.
fn attempt<F: Future>(future: F) -> Poll<F::Output> {
    poll_once(std::pin::pin!(future))
}
