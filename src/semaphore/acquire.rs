//! The future that waits for permits.

use core::ops::Deref;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::raw::{CLAMPED, RawSemaphore, SemaphoreWaiter, check_limit};
use super::{AcquireError, Permit, Semaphore};
use crate::diagnostics::Site;
use crate::wait::{Waiter, named_future};

pin_project! {
    /// The future of [`Semaphore::acquire`] and its kin. `S` is `&Semaphore` or `Arc<Semaphore>`.
    #[must_use = "futures do nothing unless polled"]
    pub struct Acquire<S> {
        #[pin]
        waiter: SemaphoreWaiter<S>,
        request: usize,
    }
}

named_future!([S: Deref<Target = Semaphore>] Acquire<S>, waiter);

impl<S> Acquire<S> {
    #[inline]
    #[track_caller]
    pub(crate) fn new(semaphore: S, permits: usize, site: Site) -> Self {
        check_limit(permits);
        Self { waiter: Waiter::at(semaphore, site), request: permits }
    }

    pub(super) fn clamped(semaphore: S, most: usize, site: Site) -> Self {
        Self {
            waiter: Waiter::at(semaphore, site),
            request: most.min(Semaphore::MAX_PERMITS) + CLAMPED,
        }
    }
}

impl<S: Deref<Target = Semaphore>> Future for Acquire<S> {
    type Output = Result<Permit<S>, AcquireError>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let result =
            ready!(RawSemaphore::poll_acquire(this.waiter.as_mut(), cx, |s| &s.raw, *this.request));
        let (semaphore, entry) = this.waiter.finish_holding();
        Poll::Ready(result.map(|permits| Permit::new(semaphore, permits, entry)))
    }
}
