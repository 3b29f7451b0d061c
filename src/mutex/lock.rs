//! The future that waits for a mutex.

use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::{Mutex, guard};
use crate::diagnostics::Site;
use crate::guard::{ExclusiveGuard, LockHandle, raw_of};
use crate::semaphore::{BinarySemaphore, Counting, One};
use crate::wait::{Waiter, named_future};

pin_project! {
    /// The future of [`Mutex::lock`]. `H` is `&Mutex<T>` or `Arc<Mutex<T>>`.
    #[must_use = "futures do nothing unless polled"]
    pub struct Lock<H> {
        #[pin]
        waiter: Waiter<H, Counting<One>>,
    }
}

named_future!([H: LockHandle<Target = Mutex<T>>, T: ?Sized] Lock<H>, waiter);

impl<H> Lock<H> {
    #[inline]
    pub(crate) fn new(mutex: H, site: Site) -> Self {
        Self { waiter: Waiter::at(mutex, site) }
    }
}

impl<H: LockHandle<Target = Mutex<T>>, T: ?Sized> Future for Lock<H> {
    type Output = ExclusiveGuard<H, T>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut waiter = self.project().waiter;
        ready!(BinarySemaphore::poll_acquire(waiter.as_mut(), cx, |mutex| &raw_of(mutex).0, 1))
            .expect("a mutex is never closed");
        let (mutex, entry) = waiter.finish_holding();
        // SAFETY: the one permit was acquired, and has been taken over from the waiter.
        Poll::Ready(unsafe { guard(mutex, entry) })
    }
}
