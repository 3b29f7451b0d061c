//! The future that waits for a closed semaphore's last permit.

use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::raw::{RawSemaphore, SemaphoreWaiter};
use crate::sys::spend_budget;
use crate::wait::named_future;

pin_project! {
    /// The future of [`Semaphore::drained`](super::Semaphore::drained).
    #[must_use = "futures do nothing unless polled"]
    pub struct Drained<'a> {
        #[pin]
        waiter: SemaphoreWaiter<&'a RawSemaphore>,
    }
}

named_future!([] Drained<'_>, waiter);

impl<'a> Drained<'a> {
    #[track_caller]
    pub(super) fn new(semaphore: &'a RawSemaphore) -> Self {
        Self { waiter: SemaphoreWaiter::new(semaphore) }
    }
}

impl Future for Drained<'_> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut waiter = self.project().waiter;
        ready!(spend_budget(cx, |_| RawSemaphore::poll_drained(waiter.as_mut(), cx)));
        waiter.finish();
        Poll::Ready(())
    }
}
