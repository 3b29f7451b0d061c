//! What a future holds in place of a [`Waiter`](super::Waiter), where the one waker is kept by the primitive.

use core::task::Poll;

use super::waiter::polled_after_completion;

/// A future's way to its primitive, until it has finished.
pub(crate) struct Handle<H>(Option<H>);

impl<H> Handle<H> {
    #[inline]
    pub(crate) fn new(handle: H) -> Self {
        Self(Some(handle))
    }

    pub(crate) fn is_terminated(&self) -> bool {
        self.0.is_none()
    }

    #[inline(always)]
    pub(crate) fn poll<O>(&mut self, poll: impl FnOnce(&mut H) -> Poll<O>) -> Poll<O> {
        let polled = poll(self.0.as_mut().unwrap_or_else(|| polled_after_completion()));
        if polled.is_ready() {
            self.0 = None;
        }
        polled
    }
}
