//! The futures that wait for an RW lock.

use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::RwLock;
use super::baton::Want;
use super::guards::{read_guard, upgradable_guard, write_guard};
use super::raw::{RawRwLock, RwWaiter};
use crate::guard::{ExclusiveGuard, LockHandle, SharedGuard, Upgradable, raw_of};
use crate::wait::named_future;

macro_rules! lock_future {
    ($(#[$doc:meta])* $name:ident, $want:expr, $make_guard:ident -> $guard:ty) => {
        pin_project! {
            $(#[$doc])*
            /// `H` is `&RwLock<T>` or `Arc<RwLock<T>>`.
            #[must_use = "futures do nothing unless polled"]
            pub struct $name<H> {
                #[pin]
                waiter: RwWaiter<H>,
            }
        }

        named_future!([H: LockHandle<Target = RwLock<T>>, T: ?Sized] $name<H>, waiter);

        impl<H> $name<H> {
            #[inline]
            #[track_caller]
            pub(super) fn new(lock: H) -> Self {
                Self { waiter: RwWaiter::new(lock) }
            }
        }

        impl<H: LockHandle<Target = RwLock<T>>, T: ?Sized> Future for $name<H> {
            type Output = $guard;

            #[inline(always)]
            fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
                let mut waiter = self.project().waiter;
                ready!(RawRwLock::poll_take(waiter.as_mut(), cx, raw_of, $want));
                let (lock, entry) = waiter.finish_holding();
                // SAFETY: the lock was taken as this guard needs it, and has been taken over from the waiter.
                Poll::Ready(unsafe { $make_guard(lock, entry) })
            }
        }
    };
}

lock_future! {
    /// The future of [`RwLock::read`].
    Read, Want::Read, read_guard -> SharedGuard<H::Mapped, T>
}

lock_future! {
    /// The future of [`RwLock::upgradable_read`].
    UpgradableRead, Want::Upgradable, upgradable_guard -> SharedGuard<H, T, Upgradable>
}

lock_future! {
    /// The future of [`RwLock::write`].
    Write, Want::Write, write_guard -> ExclusiveGuard<H, T>
}

pin_project! {
    /// The future of [`SharedGuard::upgrade`].
    #[must_use = "futures do nothing unless polled"]
    pub struct Upgrade<H: LockHandle> {
        #[pin]
        waiter: RwWaiter<SharedGuard<H, H::Data, Upgradable>>,
    }
}

named_future!([H: LockHandle<Target = RwLock<T>, Data = T>, T: ?Sized] Upgrade<H>, waiter);

/// The upgrade of an [`RwLock`]'s upgradable read guard.
impl<H: LockHandle<Target = RwLock<T>, Data = T>, T: ?Sized> SharedGuard<H, T, Upgradable> {
    /// Waits for the other readers to leave, and becomes a write guard. It goes ahead of queued
    /// writers, so the data is still as this guard saw it.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future drops the guard, and so releases the lock.
    #[track_caller]
    pub fn upgrade(self) -> Upgrade<H> {
        Upgrade { waiter: RwWaiter::new(self) }
    }
}

impl<H: LockHandle<Target = RwLock<T>, Data = T>, T: ?Sized> Future for Upgrade<H> {
    type Output = ExclusiveGuard<H, T>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut waiter = self.project().waiter;
        ready!(RawRwLock::poll_take(
            waiter.as_mut(),
            cx,
            |guard| raw_of(SharedGuard::handle(guard)),
            Want::Upgrade
        ));
        let (guard, entry) = waiter.finish_holding();
        // SAFETY: the guard's read has become the write, which has been taken over from the waiter.
        Poll::Ready(unsafe { write_guard(SharedGuard::into_handle(guard), entry) })
    }
}
