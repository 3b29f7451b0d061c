//! Why a send or a receive can fail. The variants have the names of tokio's `mpsc`.

use core::error::Error;
use core::fmt;

use super::buffer::Refusal;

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
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RecvError;

/// Why [`Receiver::try_recv`](super::Receiver::try_recv) failed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TryRecvError {
    /// No message is there for this receiver, but one may still come.
    Empty,
    /// The channel is closed and drained.
    Disconnected,
}

/// Why a receive with a timeout failed.
#[derive(Clone, Copy, PartialEq, Eq)]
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

/// Implements `Error` from each case's `Debug` and `Display` text. Messages are left out, so they need neither trait.
macro_rules! describe {
    ($name:ident $(<$message:ident>)? { $($case:pat => $debug:literal, $display:literal;)* }) => {
        impl $(<$message>)? fmt::Debug for $name $(<$message>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $($case => $debug),* })
            }
        }

        impl $(<$message>)? fmt::Display for $name $(<$message>)? {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $($case => $display),* })
            }
        }

        impl $(<$message>)? Error for $name $(<$message>)? {}
    };
}

describe!(SendError<T> {
    Self(_) => "SendError(..)", "channel closed";
});

describe!(TrySendError<T> {
    Self::Full(_) => "Full(..)", "channel full";
    Self::Closed(_) => "Closed(..)", "channel closed";
});

describe!(SendTimeoutError<T> {
    Self::Timeout(_) => "Timeout(..)", "timed out waiting for a free slot";
    Self::Closed(_) => "Closed(..)", "channel closed";
});

describe!(RecvError {
    Self => "RecvError", "channel closed and drained";
});

describe!(TryRecvError {
    Self::Empty => "Empty", "channel empty";
    Self::Disconnected => "Disconnected", "channel closed and drained";
});

describe!(RecvTimeoutError {
    Self::Timeout => "Timeout", "timed out waiting for a message";
    Self::Disconnected => "Disconnected", "channel closed and drained";
});
