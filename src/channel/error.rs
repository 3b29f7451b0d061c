//! Why a send or a receive can fail. `mpsc` shares these, so they have the names and the text of tokio's.

use core::fmt;

use super::buffer::Refusal;
use crate::error::describe;

/// The channel is closed. Holds the message that was not sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SendError<T>(pub T);

/// Why [`Sender::try_send`](super::Sender::try_send) failed, with the message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TrySendError<T> {
    /// No slot is free.
    Full(T),
    /// The channel is closed.
    Closed(T),
}

/// Why a send with a timeout failed, with the message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SendTimeoutError<T> {
    /// The time ran out.
    Timeout(T),
    /// The channel is closed.
    Closed(T),
}

/// The channel is closed and drained.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RecvError;

/// Why [`Receiver::try_recv`](super::Receiver::try_recv) failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TryRecvError {
    /// No message is there for this receiver, but one may still come.
    Empty,
    /// The channel is closed and drained.
    Disconnected,
}

/// Why a receive with a timeout failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecvTimeoutError {
    /// The time ran out.
    Timeout,
    /// The channel is closed and drained.
    Disconnected,
}

impl<T> SendError<T> {
    /// The message that was not sent.
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T> TrySendError<T> {
    pub(super) fn new(refusal: Refusal, message: T) -> Self {
        match refusal {
            Refusal::WouldWait => Self::Full(message),
            Refusal::Closed => Self::Closed(message),
        }
    }

    /// The message that was not sent.
    pub fn into_inner(self) -> T {
        let (Self::Full(message) | Self::Closed(message)) = self;
        message
    }
}

impl<T> From<SendError<T>> for TrySendError<T> {
    fn from(SendError(message): SendError<T>) -> Self {
        Self::Closed(message)
    }
}

impl<T> SendTimeoutError<T> {
    /// The message that was not sent.
    pub fn into_inner(self) -> T {
        let (Self::Timeout(message) | Self::Closed(message)) = self;
        message
    }
}

// These leave the message out, so that it need not be `Debug`.

impl<T> fmt::Debug for SendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendError").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for TrySendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Full(_) = self { "Full(..)" } else { "Closed(..)" }.fmt(f)
    }
}

impl<T> fmt::Debug for SendTimeoutError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Timeout(_) = self { "Timeout(..)" } else { "Closed(..)" }.fmt(f)
    }
}

describe!(SendError<T> { Self(_) => "channel closed" });
describe!(TrySendError<T> {
    Self::Full(_) => "no available capacity",
    Self::Closed(_) => "channel closed"
});
describe!(SendTimeoutError<T> {
    Self::Timeout(_) => "timed out waiting on send operation",
    Self::Closed(_) => "channel closed"
});
describe!(RecvError { Self => "channel closed and drained" });
describe!(TryRecvError {
    Self::Empty => "receiving on an empty channel",
    Self::Disconnected => "receiving on a closed channel"
});
describe!(RecvTimeoutError {
    Self::Timeout => "timed out waiting for a message",
    Self::Disconnected => "channel closed and drained"
});
