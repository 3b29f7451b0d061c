//! Acquiring from a `poll_*` function.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::Stream;

use super::raw::{RawSemaphore, SemaphoreWaiter, check_limit};
use super::{OwnedSemaphorePermit, Permit, Semaphore};
use crate::wait::Waiter;

/// A [`Semaphore`] for hand-written futures and services, and a `Stream` of its permits.
///
/// It makes one allocation, when it is created. A clone has its own place in the queue.
///
/// # Cancel safety
///
/// After `Pending` it stays in the queue, and is granted permits in its turn whether or not it is
/// polled again. If you stop polling, call [`cancel`](Self::cancel) or drop it.
///
/// ```
/// use baton_sync::{PollSemaphore, Semaphore};
/// use std::{future::poll_fn, sync::Arc};
///
/// # futures::executor::block_on(async {
/// let mut semaphore = PollSemaphore::new(Arc::new(Semaphore::new(1)));
/// let permit = poll_fn(|cx| semaphore.poll_acquire(cx)).await;
/// assert!(permit.is_some());
/// # });
/// ```
pub struct PollSemaphore {
    waiter: Pin<Box<SemaphoreWaiter<Arc<Semaphore>>>>,
    /// What the waiter last asked for.
    permits: usize,
}

impl PollSemaphore {
    /// Wraps a semaphore.
    #[track_caller]
    pub fn new(semaphore: Arc<Semaphore>) -> Self {
        Self { waiter: Box::pin(Waiter::new(semaphore)), permits: 0 }
    }

    /// Polls for one permit. Gives `None` if the semaphore is closed.
    pub fn poll_acquire(&mut self, cx: &mut Context<'_>) -> Poll<Option<OwnedSemaphorePermit>> {
        self.poll_acquire_many(cx, 1)
    }

    /// Polls for `n` permits. Asking for another number than last time starts again at the back of the queue.
    ///
    /// # Panics
    ///
    /// If `n` is above [`Semaphore::MAX_PERMITS`].
    #[track_caller]
    pub fn poll_acquire_many(
        &mut self,
        cx: &mut Context<'_>,
        n: usize,
    ) -> Poll<Option<OwnedSemaphorePermit>> {
        check_limit(n);
        if n != self.permits {
            self.cancel();
            self.permits = n;
        }
        let result = ready!(RawSemaphore::poll_acquire(self.waiter.as_mut(), cx, |s| &s.raw, n));
        let entry = self.waiter.as_mut().handle_and_entry().1.take();
        self.waiter.as_mut().accept();
        Poll::Ready(result.ok().map(|n| Permit::new(self.clone_inner(), n, entry)))
    }

    /// Leaves the queue, and returns any permits that were granted since the last poll.
    pub fn cancel(&mut self) {
        self.waiter.as_mut().cancel();
    }

    /// See [`Semaphore::available_permits`].
    pub fn available_permits(&self) -> usize {
        self.as_ref().available_permits()
    }

    /// See [`Semaphore::add_permits`], and its panic.
    #[track_caller]
    pub fn add_permits(&self, n: usize) {
        self.as_ref().add_permits(n);
    }

    /// See [`Semaphore::close`].
    pub fn close(&self) {
        self.as_ref().close();
    }

    /// Another handle to the semaphore.
    pub fn clone_inner(&self) -> Arc<Semaphore> {
        Arc::clone(self.waiter.handle())
    }

    /// Leaves the queue and returns the semaphore.
    pub fn into_inner(self) -> Arc<Semaphore> {
        self.clone_inner()
    }
}

impl Stream for PollSemaphore {
    type Item = OwnedSemaphorePermit;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_acquire(cx)
    }
}

impl Clone for PollSemaphore {
    fn clone(&self) -> Self {
        Self { waiter: Box::pin(Waiter::at(self.clone_inner(), self.waiter.site())), permits: 0 }
    }
}

impl AsRef<Semaphore> for PollSemaphore {
    fn as_ref(&self) -> &Semaphore {
        self.waiter.handle()
    }
}

impl fmt::Debug for PollSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PollSemaphore").field("semaphore", self.as_ref()).finish()
    }
}
