//! Sending from a `poll` method.

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll};

use futures_sink::Sink;

use super::Sender;
use crate::channel::SendSink;
use crate::error::describe;

/// An [`mpsc::Sender`](Sender) for `poll` methods, and a `Sink`, as in `tokio-util`.
///
/// ```
/// use baton_sync::{PollSender, mpsc};
/// use futures::SinkExt;
///
/// # futures::executor::block_on(async {
/// let (sender, mut receiver) = mpsc::channel(1);
/// PollSender::new(sender).send(7).await.unwrap();
/// assert_eq!(receiver.recv().await, Some(7));
/// # });
/// ```
///
/// # Cancel safety
///
/// Once it has been polled it keeps its place in the queue, and then its slot, until it sends, [aborts](Self::abort_send)
/// or is dropped. A flush frees neither. A clone has neither.
pub struct PollSender<T> {
    /// `None` once `close` has been called.
    sender: Option<Sender<T>>,
    /// Closed once it can send no more.
    sink: SendSink<T>,
}

impl<T> PollSender<T> {
    /// Wraps `sender`, with one allocation.
    #[track_caller]
    pub fn new(sender: Sender<T>) -> Self {
        Self { sink: sender.0.clone().into_sink(), sender: Some(sender) }
    }

    /// Polls for a slot, which it keeps for [`send_item`](Self::send_item). Fails if it or the channel is closed.
    pub fn poll_reserve(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), PollSendError<T>>> {
        Pin::new(&mut self.sink).poll_ready(cx).map_err(|_| {
            self.sink.shut();
            PollSendError(None)
        })
    }

    /// Fills the slot that is reserved. If it [is closed](Self::is_closed) and has none, the error holds the message.
    ///
    /// # Panics
    ///
    /// If it is open, and [`poll_reserve`](Self::poll_reserve) has not succeeded since the last send.
    #[track_caller]
    pub fn send_item(&mut self, message: T) -> Result<(), PollSendError<T>> {
        if self.sink.get_ref().is_none() {
            return Err(PollSendError(Some(message)));
        }
        assert!(self.sink.has_slot(), "`send_item` called without first calling `poll_reserve`");
        // As with a permit, it is no error if the receiver has gone since.
        _ = Pin::new(&mut self.sink).start_send(message);
        self.shut_if_closed();
        Ok(())
    }

    /// Gives up its slot or its place in the queue, and says whether it had either.
    pub fn abort_send(&mut self) -> bool {
        let had_either = self.sink.withdraw();
        self.shut_if_closed();
        had_either
    }

    /// Lets go of its sender. A slot that is reserved can still be filled. The channel stays open for other senders.
    pub fn close(&mut self) {
        self.sender = None;
        self.shut_if_closed();
    }

    /// Whether [`close`](Self::close) has been called, or a poll has found the channel closed.
    pub fn is_closed(&self) -> bool {
        self.sender.is_none() || self.sink.get_ref().is_none()
    }

    /// Its sender, until [`close`](Self::close) is called.
    pub fn get_ref(&self) -> Option<&Sender<T>> {
        self.sender.as_ref()
    }

    fn shut_if_closed(&mut self) {
        if self.sender.is_none() && !self.sink.has_slot() {
            self.sink.shut();
        }
    }
}

impl<T> Sink<T> for PollSender<T> {
    type Error = PollSendError<T>;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.get_mut().poll_reserve(cx)
    }

    fn start_send(self: Pin<&mut Self>, message: T) -> Result<(), Self::Error> {
        self.get_mut().send_item(message)
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.get_mut().close();
        Poll::Ready(Ok(()))
    }
}

impl<T> Clone for PollSender<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        match self.sender.clone() {
            Some(sender) => Self::new(sender),
            None => Self { sender: None, sink: SendSink::new(None) },
        }
    }
}

impl<T> fmt::Debug for PollSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut f = f.debug_struct("PollSender");
        f.field("reserved", &self.sink.has_slot()).field("closed", &self.is_closed()).finish()
    }
}

/// A [`PollSender`] or its channel is closed.
#[derive(Debug)]
pub struct PollSendError<T>(Option<T>);

impl<T> PollSendError<T> {
    /// The message that was not sent, if the error came from [`PollSender::send_item`].
    pub fn into_inner(self) -> Option<T> {
        self.0
    }
}

describe!(PollSendError<T> { Self(_) => "channel closed" });
