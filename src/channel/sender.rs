//! The sending end.

use alloc::sync::{Arc, Weak};
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::access::{unsent, wake};
use super::buffer::{Buffer, Channel, ChannelWaiter, Side};
use super::{SendError, TrySendError, either_end};
use crate::diagnostics::{Claim, Entry};
use crate::wait::named_future;

/// The sending end of a [channel](super). Clones send to the same channel.
pub struct Sender<T>(pub(super) Arc<Channel<T>>, Entry);

impl<T> Sender<T> {
    /// One that the channel already counts.
    #[track_caller]
    pub(super) fn counted(channel: Arc<Channel<T>>) -> Self {
        let entry = channel.primitive.hold(Entry::caller(), Claim::Sender);
        Self(channel, entry)
    }

    /// Waits for a free slot and puts `message` in it. If the channel is closed, the error holds the message.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future drops the message, which is then never delivered, and passes on a slot that was
    /// granted to it. To keep the message, use [`reserve`](Self::reserve).
    #[inline]
    #[track_caller]
    pub fn send(&self, message: T) -> SendFuture<'_, T> {
        SendFuture { waiter: ChannelWaiter::new(self), message: Some(message) }
    }

    /// Sends `message` if a slot is free, and otherwise gives it back.
    ///
    /// The buffer may grow, unless the channel is [`preallocated`](super::preallocated).
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        let mut message = Some(message);
        let sent = self.0.try_then(Side::Empty, 1, |tail| tail.fill(unsent(&mut message)));
        sent.map(wake).map_err(|refusal| TrySendError::new(refusal, unsent(&mut message)))
    }

    /// [`send`](Self::send), blocking the thread. Do not call it from async code.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_send(&self, message: T) -> Result<(), SendError<T>> {
        crate::blocking::block_on(self.send(message))
    }

    /// Makes a handle that does not keep the channel open.
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender(Arc::clone(&self.0), Arc::downgrade(&self.0))
    }

    /// [`sender_count`](Self::sender_count), under tokio's name.
    pub fn strong_count(&self) -> usize {
        self.sender_count()
    }

    /// The number of [`WeakSender`]s.
    pub fn weak_count(&self) -> usize {
        Arc::weak_count(&self.0)
    }
}

either_end!(Sender, counted in senders);

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.0.primitive.end(&mut self.1);
        wake(self.0.with(|state, lines| {
            state.senders -= 1;
            let close = |buffer: &mut Buffer<'_, '_, '_, T>| {
                buffer.close();
                buffer.end(Side::Empty).state().receiver.take()
            };
            (state.senders == 0).then(|| self.0.rule.frozen(state, lines, close))?
        }));
    }
}

pin_project! {
    /// The future of [`Sender::send`].
    #[must_use = "futures do nothing unless polled"]
    pub struct SendFuture<'a, T> {
        #[pin]
        waiter: ChannelWaiter<&'a Sender<T>, T>,
        message: Option<T>,
    }
}

named_future!([T] SendFuture<'_, T>, waiter);

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let sent = ready!(Channel::poll_then(
            this.waiter.as_mut(),
            cx,
            |sender| &sender.0,
            Side::Empty,
            1,
            |tail| tail.fill(unsent(this.message))
        ));
        this.waiter.finish();
        Poll::Ready(sent.map(wake).ok_or_else(|| SendError(unsent(this.message))))
    }
}

/// A sender that does not keep its channel open. Made by [`Sender::downgrade`].
pub struct WeakSender<T>(
    Arc<Channel<T>>,
    // Never upgraded. The `Arc` counts these, and so the weak senders.
    Weak<Channel<T>>,
);

impl<T> WeakSender<T> {
    /// Returns a sender, unless all senders have been dropped.
    #[track_caller]
    pub fn upgrade(&self) -> Option<Sender<T>> {
        self.0.with(|state, _| (state.senders > 0).then(|| state.senders += 1))?;
        Some(Sender::counted(Arc::clone(&self.0)))
    }

    /// The number of senders.
    pub fn strong_count(&self) -> usize {
        self.0.with(|state, _| state.senders)
    }

    /// The number of weak senders.
    pub fn weak_count(&self) -> usize {
        Arc::weak_count(&self.0)
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0), Weak::clone(&self.1))
    }
}

impl<T> fmt::Debug for WeakSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakSender").finish_non_exhaustive()
    }
}
