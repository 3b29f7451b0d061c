//! A channel for one value, such as the reply to a request.
//!
//! ```
//! use baton_sync::oneshot;
//!
//! let (reply, answer) = oneshot::channel();
//! std::thread::spawn(move || reply.send(42));
//! # futures::executor::block_on(async {
//! assert_eq!(answer.await, Ok(42));
//! # });
//! ```

mod end;

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll};

use end::{ReceivingEnd, SendingEnd};
use error::{RecvError, TryRecvError};
use futures_core::FusedFuture;
use pin_project_lite::pin_project;

use crate::diagnostics::{Claim, Entry, Kind, Primitive};
use crate::sys::spend_budget;
use crate::wait::{Handle, named_future};

pub mod error {
    //! Why a receive can fail.

    use crate::error::describe;

    /// No value will come: the sender was dropped, or the receiver closed the channel first.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub struct RecvError(pub(super) ());

    /// Why [`Receiver::try_recv`](super::Receiver::try_recv) failed.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum TryRecvError {
        /// The value may still come.
        Empty,
        /// No value will come, or it has been received.
        Closed,
    }

    describe!(RecvError { Self(()) => "channel closed" });
    describe!(TryRecvError { Self::Empty => "channel empty", Self::Closed => "channel closed" });
}

/// Creates the channel, in one allocation.
#[inline]
#[track_caller]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sending, receiving) = end::pair();
    (
        Sender(sending),
        Receiver(Some(receiving), Wait(Primitive::new(Kind::Oneshot, 0), Entry::caller())),
    )
}

/// Sends the value. Dropping it unused makes the receiver fail.
pub struct Sender<T>(SendingEnd<T>);

impl<T> Sender<T> {
    /// Sends `value` without waiting, or gives it back if the receiver has closed the channel or gone.
    #[inline]
    pub fn send(self, value: T) -> Result<(), T> {
        self.0.send(value)
    }

    /// Whether the receiver has closed the channel or gone.
    pub fn is_closed(&self) -> bool {
        self.0.has_ended()
    }

    /// Waits until the receiver has closed the channel or gone, so that work on the value can stop.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future affects nobody.
    pub fn closed(&mut self) -> Closed<'_, T> {
        Closed { sender: Handle::new(self) }
    }

    /// Polls for [`closed`](Self::closed). Only the waker of the latest call is woken.
    pub fn poll_closed(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        spend_budget(cx, |_| self.0.poll_ended(cx))
    }
}

/// Receives the value: await it.
///
/// # Cancel safety
///
/// Dropping it drops the value. To wait in a `select!` and keep it, wait on `&mut receiver`.
///
/// # Panics
///
/// If it is polled once it [has terminated](Self::is_terminated).
pub struct Receiver<T>(Option<ReceivingEnd<T>>, Wait);

/// The receiver's place in the diagnostics, which the sender never needs.
struct Wait(Primitive, Entry);

impl Wait {
    #[inline]
    fn end(&mut self) {
        self.0.give_up(&mut self.1);
    }
}

impl Drop for Wait {
    #[inline]
    fn drop(&mut self) {
        self.end();
    }
}

impl<T> Receiver<T> {
    /// Makes a later send fail. A value that has been sent can still be received.
    pub fn close(&mut self) {
        if let Some(end) = &mut self.0 {
            end.close();
        }
    }

    /// Takes the value if it has been sent. Any result but `Empty` terminates the receiver.
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        match &self.0 {
            Some(end) if !end.has_ended() => Err(TryRecvError::Empty),
            _ => self.finish().ok_or(TryRecvError::Closed),
        }
    }

    #[inline]
    fn finish(&mut self) -> Option<T> {
        self.1.end();
        self.0.take()?.finish()
    }

    /// Waits for the value, blocking the thread. Do not call it from async code.
    #[cfg(feature = "std")]
    pub fn blocking_recv(self) -> Result<T, RecvError> {
        crate::blocking::block_on(self)
    }

    /// Whether no value is waiting to be received.
    pub fn is_empty(&self) -> bool {
        !self.0.as_ref().is_some_and(ReceivingEnd::has_value)
    }

    /// Whether it has given its result, and so must not be polled again.
    pub fn is_terminated(&self) -> bool {
        self.0.is_none()
    }
}

impl<T> Future for Receiver<T> {
    type Output = Result<T, RecvError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self(end, Wait(primitive, entry)) = &mut *self;
        let end = end.as_mut().expect("oneshot receiver called after complete");
        if spend_budget(cx, |_| end.poll_ended(cx)).is_pending() {
            primitive.wait(entry, Claim::Message);
            return Poll::Pending;
        }
        Poll::Ready(self.finish().ok_or(RecvError(())))
    }
}

impl<T> FusedFuture for Receiver<T> {
    fn is_terminated(&self) -> bool {
        self.is_terminated()
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("closed", &self.is_closed()).finish()
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("empty", &self.is_empty()).finish()
    }
}

pin_project! {
    /// The future of [`Sender::closed`].
    #[must_use = "futures do nothing unless polled"]
    #[project(!Unpin)]
    pub struct Closed<'a, T> {
        sender: Handle<&'a mut Sender<T>>,
    }
}

named_future!([T] Closed<'_, T>, sender);

impl<T> Future for Closed<'_, T> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.project().sender.poll(|sender| sender.poll_closed(cx))
    }
}
