//! One caller's attempt at a value that is made once: it waits for the value, or for its turn to make it.

#![forbid(unsafe_code)]

use core::mem;
use core::ops::Deref;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::raw::{Once, OnceWaiter};
use crate::diagnostics::{Claim, Site};

/// Starts `init` if it has not started, and polls its future.
#[inline]
pub(crate) fn poll_init<F: FnOnce() -> Fut, Fut: Future>(
    init: &mut Option<F>,
    mut running: Pin<&mut Option<Fut>>,
    cx: &mut Context<'_>,
) -> Poll<Fut::Output> {
    if let Some(init) = init.take() {
        running.set(Some(init()));
    }
    running.as_pin_mut().expect("it has started").poll(cx)
}

/// [`poll_init`], with the handle too. It stands in for bounds on a `Future` impl, with which a task that joins that
/// future would not be `Send`.
type PollInit<H, F, Fut, O> =
    fn(&H, &mut Option<F>, Pin<&mut Option<Fut>>, &mut Context<'_>) -> Poll<O>;

pin_project! {
    #[project = Parts]
    pub(crate) struct Attempt<H, T, E, F, Fut> {
        // Before the waiter, so that it is dropped before the next in line starts.
        #[pin]
        running: Option<Fut>,
        #[pin]
        waiter: OnceWaiter<H, T>,
        init: Option<F>,
        poll_init: PollInit<H, F, Fut, Result<T, E>>,
    }
}

/// Ends an attempt when it is dropped, so that a panic passes the turn on even if the future is kept.
struct Ending<'p, H, T, E, F, Fut>(Parts<'p, H, T, E, F, Fut>);

impl<H, T, E, F, Fut> Drop for Ending<'_, H, T, E, F, Fut> {
    fn drop(&mut self) {
        self.0.running.set(None);
        self.0.waiter.as_mut().cancel();
        self.0.waiter.as_mut().finish();
        *self.0.init = None;
    }
}

impl<H: Deref<Target = Once<T>>, T, E, F, Fut> Attempt<H, T, E, F, Fut> {
    #[inline]
    pub(crate) fn new(
        once: H,
        site: Site,
        init: F,
        poll_init: PollInit<H, F, Fut, Result<T, E>>,
    ) -> Self {
        Self { running: None, waiter: OnceWaiter::at(once, site), init: Some(init), poll_init }
    }

    pub(crate) fn is_terminated(&self) -> bool {
        self.waiter.is_terminated()
    }

    /// `read` makes the output from the value, if that is there.
    #[inline(always)]
    pub(crate) fn poll<O>(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        read: impl Fn(&H) -> Option<O>,
    ) -> Poll<Result<O, E>> {
        if !self.waiter.has_joined() {
            if let Some(output) = read(self.waiter.handle()) {
                let this = self.project();
                this.waiter.finish();
                *this.init = None;
                return Poll::Ready(Ok(output));
            }
        }
        self.poll_in_line(cx, read)
    }

    #[cold]
    fn poll_in_line<O>(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        read: impl Fn(&H) -> Option<O>,
    ) -> Poll<Result<O, E>> {
        let mut this = self.project();
        let is_set = this.running.is_none() && ready!(Once::poll(this.waiter.as_mut(), cx, true));
        let mut ending = Ending(this);
        let Parts { running, waiter, init, poll_init } = &mut ending.0;
        if !is_set {
            if running.is_none() {
                let (once, entry) = waiter.as_mut().handle_and_entry();
                *entry = once.primitive.hold(entry.take(), Claim::Initialization);
            }
            let Poll::Ready(made) = poll_init(waiter.handle(), init, running.as_mut(), cx) else {
                mem::forget(ending);
                return Poll::Pending;
            };
            _ = waiter.handle().set(made?, true);
        }
        Poll::Ready(Ok(read(waiter.handle()).expect("it has been set")))
    }
}
