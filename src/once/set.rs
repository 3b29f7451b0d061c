//! The cell whose value one task sets and others wait for.

#![forbid(unsafe_code)]

use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::raw::{Once, OnceWaiter};
use super::{SetError, either_cell};
use crate::error::describe;
use crate::sys::const_fn;
use crate::wait::named_future;

/// A value that one task sets, once, and any number of tasks wait for.
///
/// ```
/// use baton_sync::SetOnce;
///
/// static PORT: SetOnce<u16> = SetOnce::new();
///
/// std::thread::spawn(|| PORT.set(8080));
/// # futures::executor::block_on(async {
/// assert_eq!(*PORT.wait().await, 8080);
/// # });
/// ```
pub struct SetOnce<T>(Once<T>);

either_cell!(SetOnce);

impl<T> SetOnce<T> {
    /// Sets the value and wakes all who wait. If there is a value already, the error gives this one back.
    pub fn set(&self, value: T) -> Result<(), SetOnceError<T>> {
        use SetError::{AlreadyInitializedError, InitializingError};
        let refused =
            |(AlreadyInitializedError(value) | InitializingError(value))| SetOnceError(value);
        self.0.set(value, false).map_err(refused)
    }

    /// Waits until the value is set.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future affects nobody.
    #[track_caller]
    pub fn wait(&self) -> SetOnceWait<'_, T> {
        SetOnceWait { waiter: OnceWaiter::new(&self.0) }
    }
}

/// The [`SetOnce`] has a value already. Holds the value that was not set.
#[derive(Debug, PartialEq, Eq)]
pub struct SetOnceError<T>(pub T);

describe!(SetOnceError<T> { Self(_) => "SetOnceError" });

pin_project! {
    /// The future of [`SetOnce::wait`].
    #[must_use = "futures do nothing unless polled"]
    pub struct SetOnceWait<'a, T> {
        #[pin]
        waiter: OnceWaiter<&'a Once<T>, T>,
    }
}

named_future!([T] SetOnceWait<'_, T>, waiter);

impl<'a, T> Future for SetOnceWait<'a, T> {
    type Output = &'a T;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<&'a T> {
        let mut waiter = self.project().waiter;
        ready!(Once::poll(waiter.as_mut(), cx, false));
        waiter.as_mut().cancel();
        Poll::Ready(waiter.finish().get().expect("nobody gets a turn at this cell"))
    }
}
