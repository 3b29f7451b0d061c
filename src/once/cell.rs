//! The cell whose value is made by the first task that needs it.

#![forbid(unsafe_code)]

use core::convert::Infallible;
use core::mem;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::raw::{Once, OnceWaiter};
use super::{SetError, either_cell};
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
    pub fn get_or_init<F, Fut>(&self, init: F) -> GetOrInit<'_, T, F, Fut>
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = T>,
    {
        let poll: PollInit<F, Fut, _> = |init, running, cx| poll_init(init, running, cx).map(Ok);
        GetOrInit { attempt: GetOrTryInit::new(self, init, poll) }
    }

    /// [`get_or_init`](Self::get_or_init) for an `init` that can fail, and as cancel-safe. Its error goes to this caller
    /// alone, and the next in line runs its own `init`.
    #[inline]
    pub fn get_or_try_init<E, F, Fut>(&self, init: F) -> GetOrTryInit<'_, T, E, F, Fut>
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = Result<T, E>>,
    {
        GetOrTryInit::new(self, init, poll_init)
    }

    /// Sets the value, unless it is there or is being made.
    pub fn set(&self, value: T) -> Result<(), SetError<T>> {
        self.0.set(value, false)
    }

    /// The value, if it is there.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.0.get_mut()
    }

    /// Takes the value out, and leaves the cell empty.
    pub fn take(&mut self) -> Option<T> {
        mem::take(self).into_inner()
    }
}

/// Starts `init` if it has not started, and polls its future.
#[inline]
fn poll_init<F: FnOnce() -> Fut, Fut: Future>(
    init: &mut Option<F>,
    mut running: Pin<&mut Option<Fut>>,
    cx: &mut Context<'_>,
) -> Poll<Fut::Output> {
    if let Some(init) = init.take() {
        running.set(Some(init()));
    }
    running.as_pin_mut().expect("it has started").poll(cx)
}

type PollInit<F, Fut, O> = fn(&mut Option<F>, Pin<&mut Option<Fut>>, &mut Context<'_>) -> Poll<O>;

pin_project! {
    /// The future of [`OnceCell::get_or_try_init`].
    #[must_use = "futures do nothing unless polled"]
    #[project = Attempt]
    pub struct GetOrTryInit<'a, T, E, F, Fut> {
        // Before the waiter, so that it is dropped before the next in line starts.
        #[pin]
        running: Option<Fut>,
        #[pin]
        waiter: OnceWaiter<'a, T>,
        init: Option<F>,
        // It stands in for bounds on the `Future` impl, with which a task that joins this future would not be `Send`.
        poll_init: PollInit<F, Fut, Result<T, E>>,
    }
}

named_future!([T, E, F, Fut] GetOrTryInit<'_, T, E, F, Fut>, waiter);

/// Ends an attempt when it is dropped, so that a panic passes the turn on even if the future is kept.
struct Ending<'p, 'a, T, E, F, Fut>(Attempt<'p, 'a, T, E, F, Fut>);

impl<T, E, F, Fut> Drop for Ending<'_, '_, T, E, F, Fut> {
    fn drop(&mut self) {
        self.0.running.set(None);
        self.0.waiter.as_mut().cancel();
        self.0.waiter.as_mut().finish();
        *self.0.init = None;
    }
}

impl<'a, T, E, F, Fut> GetOrTryInit<'a, T, E, F, Fut> {
    #[inline]
    fn new(cell: &'a OnceCell<T>, init: F, poll_init: PollInit<F, Fut, Result<T, E>>) -> Self {
        Self { running: None, waiter: OnceWaiter::new(&cell.0), init: Some(init), poll_init }
    }

    #[cold]
    fn poll_in_line(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<&'a T, E>> {
        let (once, mut this) = (*self.waiter.handle(), self.project());
        let value = match this.running.is_some() {
            true => None,
            false => ready!(Once::poll(this.waiter.as_mut(), cx, true)),
        };
        let mut ending = Ending(this);
        if value.is_none() {
            let Attempt { running, init, poll_init, .. } = &mut ending.0;
            let Poll::Ready(made) = poll_init(init, running.as_mut(), cx) else {
                mem::forget(ending);
                return Poll::Pending;
            };
            _ = once.set(made?, true);
        }
        Poll::Ready(Ok(once.get().expect("it has been set")))
    }
}

impl<'a, T, E, F, Fut> Future for GetOrTryInit<'a, T, E, F, Fut> {
    type Output = Result<&'a T, E>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match (self.waiter.has_joined(), self.waiter.handle().get()) {
            (false, Some(value)) => {
                let this = self.project();
                this.waiter.finish();
                *this.init = None;
                Poll::Ready(Ok(value))
            }
            _ => self.poll_in_line(cx),
        }
    }
}

pin_project! {
    /// The future of [`OnceCell::get_or_init`].
    #[must_use = "futures do nothing unless polled"]
    pub struct GetOrInit<'a, T, F, Fut> {
        #[pin]
        attempt: GetOrTryInit<'a, T, Infallible, F, Fut>,
    }
}

named_future!([T, F, Fut] GetOrInit<'_, T, F, Fut>, attempt);

impl<'a, T, F, Fut> Future for GetOrInit<'a, T, F, Fut> {
    type Output = &'a T;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<&'a T> {
        self.project().attempt.poll(cx).map(|Ok(value)| value)
    }
}
