//! The cell whose value is made by the first task that needs it.

#![forbid(unsafe_code)]

use core::convert::Infallible;
use core::mem;
use core::pin::Pin;
use core::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::attempt::{Attempt, poll_init};
use super::raw::Once;
use super::{SetError, either_cell};
use crate::diagnostics::Site;
use crate::sys::const_fn;
use crate::wait::named_future;

/// A value that is made once, by async code, when it is first needed.
///
/// ```
/// use baton_sync::OnceCell;
///
/// static SCHEMA: OnceCell<String> = OnceCell::new();
///
/// # futures::executor::block_on(async {
/// let schema = SCHEMA.get_or_init(|| async { "fetched once".to_owned() }).await;
/// assert_eq!(SCHEMA.get(), Some(schema));
/// # });
/// ```
pub struct OnceCell<T>(Once<T>);

either_cell!(OnceCell);

impl<T> OnceCell<T> {
    /// Returns the value, and first makes it with `init` if it is not there.
    ///
    /// One caller at a time runs its `init`, and the others wait. So an `init` that asks for this same cell waits for ever.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped or `init` panics, the cell stays empty and the next in line runs its own `init`.
    #[inline]
    #[track_caller]
    pub fn get_or_init<F, Fut>(&self, init: F) -> GetOrInit<'_, T, F, Fut>
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = T>,
    {
        let attempt = Attempt::new(&self.0, Site::caller(), init, |_, init, running, cx| {
            poll_init(init, running, cx).map(Ok)
        });
        GetOrInit { attempt }
    }

    /// [`get_or_init`](Self::get_or_init) for an `init` that can fail, and as cancel-safe. Its error goes to this caller
    /// alone, and the next in line runs its own `init`.
    #[inline]
    #[track_caller]
    pub fn get_or_try_init<E, F, Fut>(&self, init: F) -> GetOrTryInit<'_, T, E, F, Fut>
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = Result<T, E>>,
    {
        let attempt = Attempt::new(&self.0, Site::caller(), init, |_, init, running, cx| {
            poll_init(init, running, cx)
        });
        GetOrTryInit { attempt }
    }

    /// Sets the value, unless it is there or is being made.
    pub fn set(&self, value: T) -> Result<(), SetError<T>> {
        self.0.set(value, false)
    }

    /// Takes the value out, and leaves the cell empty.
    #[track_caller]
    pub fn take(&mut self) -> Option<T> {
        mem::take(self).into_inner()
    }
}

pin_project! {
    /// The future of [`OnceCell::get_or_try_init`].
    #[must_use = "futures do nothing unless polled"]
    pub struct GetOrTryInit<'a, T, E, F, Fut> {
        #[pin]
        attempt: Attempt<&'a Once<T>, T, E, F, Fut>,
    }
}

named_future!([T, E, F, Fut] GetOrTryInit<'_, T, E, F, Fut>, attempt);

impl<'a, T, E, F, Fut> Future for GetOrTryInit<'a, T, E, F, Fut> {
    type Output = Result<&'a T, E>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().attempt.poll(cx, |&once| once.get())
    }
}

pin_project! {
    /// The future of [`OnceCell::get_or_init`].
    #[must_use = "futures do nothing unless polled"]
    pub struct GetOrInit<'a, T, F, Fut> {
        #[pin]
        attempt: Attempt<&'a Once<T>, T, Infallible, F, Fut>,
    }
}

named_future!([T, F, Fut] GetOrInit<'_, T, F, Fut>, attempt);

impl<'a, T, F, Fut> Future for GetOrInit<'a, T, F, Fut> {
    type Output = &'a T;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<&'a T> {
        self.project().attempt.poll(cx, |&once| once.get()).map(|Ok(value)| value)
    }
}
