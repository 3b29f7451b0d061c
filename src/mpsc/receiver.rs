//! The receivers.

use alloc::vec::Vec;
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll};

use pin_project_lite::pin_project;

use crate::channel::{Receiving, SoleReceiver, TryRecvError};
use crate::wait::{Handle, named_future};

/// Receives from a [bounded channel](super::channel).
pub struct Receiver<T>(pub(crate) SoleReceiver<T>);

/// Receives from an [unbounded channel](super::unbounded_channel).
pub struct UnboundedReceiver<T>(pub(crate) SoleReceiver<T>);

/// Gives a receiver what both receivers have.
macro_rules! either_receiver {
    ($receiver:ident) => {
        impl<T> $receiver<T> {
            /// Waits for a message. Returns `None` once the channel is closed and drained, and no permit is out.
            ///
            /// # Cancel safety
            ///
            /// Dropping the future loses no message.
            #[inline]
            #[track_caller]
            pub fn recv(&mut self) -> Recv<'_, T> {
                Recv { receiver: Handle::new(Receiving(self.0.wait_from_caller())) }
            }

            /// Waits for a message, then appends it to `buffer` with as many more as are ready, `limit` in all.
            ///
            /// Returns how many it appended. That is 0 only if `limit` is 0, or where [`recv`](Self::recv) gives `None`.
            ///
            /// # Cancel safety
            ///
            /// Nothing is appended until the future is ready.
            #[track_caller]
            pub fn recv_many<'a>(
                &'a mut self,
                buffer: &'a mut Vec<T>,
                limit: usize,
            ) -> RecvMany<'a, T> {
                RecvMany {
                    receiver: Handle::new(Receiving(self.0.wait_from_caller())),
                    buffer,
                    limit,
                }
            }

            /// Takes a message if one is queued.
            #[inline]
            #[track_caller]
            pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
                self.0.wait_from_caller().try_recv()
            }

            /// Polls for [`recv`](Self::recv). Only the waker of the latest call is woken.
            #[inline]
            #[track_caller]
            pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>> {
                self.0.wait_from_caller().poll_recv(cx)
            }

            /// Polls for [`recv_many`](Self::recv_many). Only the waker of the latest call is woken.
            #[track_caller]
            pub fn poll_recv_many(
                &mut self,
                cx: &mut Context<'_>,
                buffer: &mut Vec<T>,
                limit: usize,
            ) -> Poll<usize> {
                self.0.wait_from_caller().poll_recv_many(cx, buffer, limit)
            }

            /// [`recv`](Self::recv), blocking the thread. Do not call it from async code.
            #[cfg(feature = "std")]
            #[track_caller]
            pub fn blocking_recv(&mut self) -> Option<T> {
                crate::blocking::block_on(self.recv())
            }

            /// [`recv_many`](Self::recv_many), blocking the thread. Do not call it from async code.
            #[cfg(feature = "std")]
            #[track_caller]
            pub fn blocking_recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize {
                crate::blocking::block_on(self.recv_many(buffer, limit))
            }

            /// Makes later sends fail. What is queued, and what permits go on to send, can still be received.
            pub fn close(&mut self) {
                self.0.close();
            }

            /// Whether it has been closed, or every sender has gone. Messages may still be queued then.
            pub fn is_closed(&self) -> bool {
                self.0.receiver.is_closed()
            }

            /// The number of messages queued.
            pub fn len(&self) -> usize {
                self.0.len()
            }

            /// Whether no message is queued.
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// The number of senders, not counting weak ones.
            pub fn sender_strong_count(&self) -> usize {
                self.0.receiver.sender_strong_count()
            }

            /// The number of weak senders.
            pub fn sender_weak_count(&self) -> usize {
                self.0.receiver.sender_weak_count()
            }
        }

        impl<T> fmt::Debug for $receiver<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut f = f.debug_struct(stringify!($receiver));
                f.field("len", &self.len()).field("closed", &self.is_closed()).finish()
            }
        }
    };
}

either_receiver!(Receiver);
either_receiver!(UnboundedReceiver);

impl<T> Receiver<T> {
    /// The slots that are free now. It is 0 while a sender waits.
    pub fn capacity(&self) -> usize {
        self.0.receiver.free_slots()
    }

    /// The capacity that the channel was created with.
    pub fn max_capacity(&self) -> usize {
        self.0.receiver.capacity()
    }
}

pin_project! {
    /// The future of [`Receiver::recv`] and [`UnboundedReceiver::recv`].
    #[must_use = "futures do nothing unless polled"]
    #[project(!Unpin)]
    pub struct Recv<'a, T> {
        receiver: Handle<Receiving<'a, T>>,
    }
}

named_future!([T] Recv<'_, T>, receiver);

impl<T> Future for Recv<'_, T> {
    type Output = Option<T>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        self.project().receiver.poll(
            #[inline(always)]
            |receiver| receiver.0.poll_recv(cx),
        )
    }
}

pin_project! {
    /// The future of [`Receiver::recv_many`] and [`UnboundedReceiver::recv_many`].
    #[must_use = "futures do nothing unless polled"]
    #[project(!Unpin)]
    pub struct RecvMany<'a, T> {
        receiver: Handle<Receiving<'a, T>>,
        buffer: &'a mut Vec<T>,
        limit: usize,
    }
}

named_future!([T] RecvMany<'_, T>, receiver);

impl<T> Future for RecvMany<'_, T> {
    type Output = usize;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<usize> {
        let this = self.project();
        this.receiver.poll(|receiver| receiver.0.poll_recv_many(cx, this.buffer, *this.limit))
    }
}
