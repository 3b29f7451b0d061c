//! `Stream` and `Sink`.

use alloc::boxed::Box;
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::{fmt, mem};

use futures_core::{FusedStream, Stream};
use futures_sink::Sink;

use super::buffer::{Channel, ChannelWaiter, Side};
use super::{Receiver, SendError, Sender};

/// Boxed, so that the adapters are `Unpin`.
type BoxedWaiter<End, T> = Pin<Box<ChannelWaiter<End, T>>>;

impl<T> Receiver<T> {
    /// Turns the receiver into a `Stream`, with one allocation.
    pub fn into_stream(self) -> RecvStream<T> {
        RecvStream { waiter: Box::pin(ChannelWaiter::new(self)), ended: false }
    }
}

impl<T> Sender<T> {
    /// Turns the sender into a `Sink`, with one allocation.
    pub fn into_sink(self) -> SendSink<T> {
        SendSink { waiter: Some(Box::pin(ChannelWaiter::new(self))), reserved: false }
    }
}

/// A channel's messages as a `Stream`. Made by [`Receiver::into_stream`].
///
/// # Cancel safety
///
/// Dropping a `next()` loses nothing, but the stream keeps its place in the queue. A message granted
/// to it waits for its next poll, or for its drop.
#[must_use = "streams do nothing unless polled"]
pub struct RecvStream<T> {
    waiter: BoxedWaiter<Receiver<T>, T>,
    ended: bool,
}

impl<T> Stream for RecvStream<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let message = ready!(Channel::poll_then(
            self.waiter.as_mut(),
            cx,
            |receiver| &receiver.0,
            Side::Full,
            |buffer| buffer.take()
        ));
        self.ended = message.is_none();
        Poll::Ready(message)
    }
}

impl<T> FusedStream for RecvStream<T> {
    fn is_terminated(&self) -> bool {
        self.ended
    }
}

impl<T> AsRef<Receiver<T>> for RecvStream<T> {
    fn as_ref(&self) -> &Receiver<T> {
        self.waiter.handle()
    }
}

impl<T> fmt::Debug for RecvStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RecvStream").field(self.as_ref()).finish()
    }
}

/// A sender as a `Sink`. Made by [`Sender::into_sink`].
///
/// `poll_ready` reserves a slot and `start_send` fills it. Closing the sink drops its sender, and leaves
/// the channel open for any others.
///
/// # Cancel safety
///
/// Once polled for readiness, the sink keeps its place in the queue and then its slot, until it
/// sends, is closed or is dropped.
///
/// # Panics
///
/// `start_send` panics unless `poll_ready` has just succeeded.
#[must_use = "sinks do nothing unless polled"]
pub struct SendSink<T> {
    /// `None` once closed.
    waiter: Option<BoxedWaiter<Sender<T>, T>>,
    reserved: bool,
}

impl<T> SendSink<T> {
    /// Fills or frees the reserved slot, if there is one. Returns a message that no receiver is left to get.
    fn end_reservation(&mut self, message: Option<T>) -> Option<T> {
        let sender = self.waiter.as_ref().filter(|_| mem::take(&mut self.reserved))?.handle();
        sender.0.locked(|buffer| buffer.end_reservation(message))
    }
}

impl<T> Sink<T> for SendSink<T> {
    type Error = SendError<()>;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        if !self.reserved {
            let waiter = self.waiter.as_mut().ok_or(SendError(()))?;
            ready!(Channel::poll_then(
                waiter.as_mut(),
                cx,
                |sender| &sender.0,
                Side::Empty,
                |buffer| buffer.reserve()
            ))
            .ok_or(SendError(()))?;
            self.reserved = true;
        }
        Poll::Ready(Ok(()))
    }

    fn start_send(mut self: Pin<&mut Self>, message: T) -> Result<(), Self::Error> {
        assert!(self.reserved, "start_send needs a successful poll_ready first");
        self.end_reservation(Some(message)).map_or(Ok(()), |_| Err(SendError(())))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.end_reservation(None);
        self.waiter = None;
        Poll::Ready(Ok(()))
    }
}

impl<T> Drop for SendSink<T> {
    fn drop(&mut self) {
        self.end_reservation(None);
    }
}

impl<T> fmt::Debug for SendSink<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendSink").field("reserved", &self.reserved).finish_non_exhaustive()
    }
}
