//! Sending and receiving with a timeout.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use pin_project_lite::pin_project;

use super::access::unsent;
use super::{Receiver, Recv, RecvTimeoutError, Reserve, SendTimeoutError, Sender};
use crate::time::{self, LastPoll, SystemClock, Timeout};
use crate::wait::named_future;

impl<T> Sender<T> {
    /// [`send`](Self::send), waiting for at most `timeout` from the first poll. Either error gives the message back.
    ///
    /// The time is real, and does not follow `tokio::time::pause`. For that, wrap [`reserve`](Self::reserve) in
    /// [`time::timeout`] with `TokioClock`.
    ///
    /// # Cancel safety
    ///
    /// As [`send`](Self::send).
    #[track_caller]
    pub fn send_timeout(&self, message: T, timeout: Duration) -> SendTimeout<'_, T> {
        SendTimeout {
            slot: time::timeout(SystemClock, timeout, self.reserve()),
            message: Some(message),
        }
    }
}

impl<T> Receiver<T> {
    /// [`recv`](Self::recv), waiting for at most `timeout` from the first poll.
    ///
    /// The time is real, and does not follow `tokio::time::pause`. For that, wrap [`recv`](Self::recv) in
    /// [`time::timeout`] with `TokioClock`.
    ///
    /// # Cancel safety
    ///
    /// As [`recv`](Self::recv).
    #[track_caller]
    pub fn recv_timeout(&self, timeout: Duration) -> RecvTimeout<'_, T> {
        RecvTimeout { message: time::timeout(SystemClock, timeout, self.recv()) }
    }
}

pin_project! {
    /// The future of [`Sender::send_timeout`].
    #[must_use = "futures do nothing unless polled"]
    pub struct SendTimeout<'a, T> {
        #[pin]
        slot: Timeout<SystemClock, Reserve<&'a Sender<T>>>,
        message: Option<T>,
    }
}

named_future!([T] SendTimeout<'_, T>, slot);

impl<T> Future for SendTimeout<'_, T> {
    type Output = Result<(), SendTimeoutError<T>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let slot = ready!(this.slot.poll_with(cx, LastPoll::OffBudget));
        let message = unsent(this.message);
        Poll::Ready(match slot {
            Ok(Ok(slot)) => {
                slot.send(message);
                Ok(())
            }
            Ok(Err(_)) => Err(SendTimeoutError::Closed(message)),
            Err(_) => Err(SendTimeoutError::Timeout(message)),
        })
    }
}

pin_project! {
    /// The future of [`Receiver::recv_timeout`].
    #[must_use = "futures do nothing unless polled"]
    pub struct RecvTimeout<'a, T> {
        #[pin]
        message: Timeout<SystemClock, Recv<'a, T>>,
    }
}

named_future!([T] RecvTimeout<'_, T>, message);

impl<T> Future for RecvTimeout<'_, T> {
    type Output = Result<T, RecvTimeoutError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Poll::Ready(match ready!(self.project().message.poll_with(cx, LastPoll::OffBudget)) {
            Ok(received) => received.map_err(|_| RecvTimeoutError::Disconnected),
            Err(_) => Err(RecvTimeoutError::Timeout),
        })
    }
}
