//! The receiving end.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::buffer::{Buffer, Channel, ChannelWaiter, Refusal, Side};
use super::{RecvError, TryRecvError, either_end};
use crate::diagnostics::Site;
use crate::sys::run_to_end;
use crate::wait::named_future;

/// The receiving end of a [channel](super). Each message goes to one of its clones.
pub struct Receiver<T>(pub(super) Arc<Channel<T>>);

impl<T> Receiver<T> {
    /// One that the channel already counts.
    pub(super) fn counted(channel: Arc<Channel<T>>) -> Self {
        Self(channel)
    }

    /// Waits for a message. Fails once the channel is closed and drained.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses no message. One that was granted to it goes to the next receiver.
    #[inline]
    #[track_caller]
    pub fn recv(&self) -> Recv<'_, T> {
        Recv { waiter: ChannelWaiter::new(self) }
    }

    /// Waits for a message, then appends it to `buffer` with as many more as are ready, `limit` in all.
    /// The batch costs about as much synchronising as one message.
    ///
    /// Returns how many it appended. That is 0 only if `limit` is 0, or the channel is closed and drained.
    ///
    /// # Cancel safety
    ///
    /// As [`recv`](Self::recv). Nothing is appended until the future is ready.
    #[track_caller]
    pub fn recv_many<'a>(&'a self, buffer: &'a mut Vec<T>, limit: usize) -> RecvMany<'a, T> {
        RecvMany { waiter: ChannelWaiter::new(self), buffer, limit }
    }

    /// Takes a message if one is queued that no waiting receiver has been granted.
    #[inline]
    #[track_caller]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        let mut message = None;
        match self.0.try_then(Side::Full, 1, |head| message = Some(head.pop())) {
            Err(Refusal::Closed) => Err(TryRecvError::Disconnected),
            Err(Refusal::WouldWait) => Err(TryRecvError::Empty),
            Ok(()) => {
                self.0.primitive.serve(Site::caller());
                message.ok_or(TryRecvError::Empty)
            }
        }
    }

    /// [`recv`](Self::recv), blocking the thread. Do not call it from async code.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_recv(&self) -> Result<T, RecvError> {
        crate::blocking::block_on(self.recv())
    }

    /// [`recv_many`](Self::recv_many), blocking the thread. Do not call it from async code.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_recv_many(&self, buffer: &mut Vec<T>, limit: usize) -> usize {
        crate::blocking::block_on(self.recv_many(buffer, limit))
    }

    /// [`sender_count`](Self::sender_count), under tokio's name.
    pub fn sender_strong_count(&self) -> usize {
        self.sender_count()
    }

    /// The number of [`WeakSender`](super::WeakSender)s.
    pub fn sender_weak_count(&self) -> usize {
        Arc::weak_count(&self.0)
    }
}

either_end!(Receiver, counted in receivers);

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        let abandoned = self.0.with(|state, lines| {
            state.receivers -= 1;
            let abandon = |buffer: &mut Buffer<'_, '_, '_, T>| {
                (buffer.abandon(), buffer.end(Side::Empty).state().receiver.take())
            };
            (state.receivers == 0).then(|| self.0.rule.frozen(state, lines, abandon))
        });
        if let Some((mut messages, _waker)) = abandoned {
            run_to_end(|| messages.next().is_some());
        }
    }
}

pin_project! {
    /// The future of [`Receiver::recv`].
    #[must_use = "futures do nothing unless polled"]
    pub struct Recv<'a, T> {
        #[pin]
        waiter: ChannelWaiter<&'a Receiver<T>, T>,
    }
}

named_future!([T] Recv<'_, T>, waiter);

impl<T> Future for Recv<'_, T> {
    type Output = Result<T, RecvError>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut waiter = self.project().waiter;
        let mut message = None;
        ready!(Channel::poll_then(
            waiter.as_mut(),
            cx,
            |receiver| &receiver.0,
            Side::Full,
            1,
            |head| message = Some(head.pop())
        ));
        let site = waiter.site();
        waiter.finish().0.primitive.serve(site);
        Poll::Ready(message.ok_or(RecvError))
    }
}

pin_project! {
    /// The future of [`Receiver::recv_many`].
    #[must_use = "futures do nothing unless polled"]
    pub struct RecvMany<'a, T> {
        #[pin]
        waiter: ChannelWaiter<&'a Receiver<T>, T>,
        buffer: &'a mut Vec<T>,
        limit: usize,
    }
}

named_future!([T] RecvMany<'_, T>, waiter);

impl<T> Future for RecvMany<'_, T> {
    type Output = usize;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<usize> {
        let mut this = self.project();
        let taken = match *this.limit {
            0 => None,
            limit => ready!(Channel::poll_then(
                this.waiter.as_mut(),
                cx,
                |receiver| &receiver.0,
                Side::Full,
                1,
                |head| head.pop_many(this.buffer, limit)
            )),
        };
        let site = this.waiter.site();
        this.waiter.finish().0.primitive.serve(site);
        Poll::Ready(taken.unwrap_or(0))
    }
}
