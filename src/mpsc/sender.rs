//! The senders, strong and weak.

use core::fmt;

use crate::channel::{self, Closed, SendError, SendFuture, TrySendError};

/// Sends to a [bounded channel](super::channel). Clones send to the same channel.
pub struct Sender<T>(pub(super) channel::Sender<T>);

impl<T> Sender<T> {
    /// Waits for a free slot and puts `message` in it. If the channel is closed, the error holds the message.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future drops the message, which is then never delivered, and passes on a slot that was
    /// granted to it. To keep the message, use [`reserve`](Self::reserve).
    #[inline]
    #[track_caller]
    pub fn send(&self, message: T) -> SendFuture<'_, T> {
        self.0.send(message)
    }

    /// Sends `message` if a slot is free, and otherwise gives it back.
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        self.0.try_send(message)
    }

    /// [`send`](Self::send), waiting for at most `timeout`, and as cancel-safe. Either error gives the message back.
    ///
    /// The time is real, and does not follow `tokio::time::pause`.
    #[cfg(feature = "timer")]
    #[track_caller]
    pub fn send_timeout(
        &self,
        message: T,
        timeout: core::time::Duration,
    ) -> channel::SendTimeout<'_, T> {
        self.0.send_timeout(message, timeout)
    }

    /// [`send`](Self::send), blocking the thread. Do not call it from async code.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.blocking_send(message)
    }

    /// The slots that are free now. It is 0 while a sender waits.
    pub fn capacity(&self) -> usize {
        self.0.free_slots()
    }

    /// The capacity that the channel was created with.
    pub fn max_capacity(&self) -> usize {
        self.0.capacity()
    }
}

/// Sends to an [unbounded channel](super::unbounded_channel). Clones send to the same channel.
pub struct UnboundedSender<T>(pub(super) channel::Sender<T>);

impl<T> UnboundedSender<T> {
    /// Sends `message` without waiting. If the channel is closed, the error holds the message.
    ///
    /// # Panics
    ///
    /// If [`MAX_CAPACITY`](channel::MAX_CAPACITY) messages are queued, which only a 32-bit machine has the memory for.
    #[inline]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.try_send(message).map_err(|error| match error {
            TrySendError::Closed(message) => SendError(message),
            TrySendError::Full(_) => {
                panic!("an unbounded channel cannot hold more than MAX_CAPACITY messages")
            }
        })
    }
}

/// Gives a sender what both senders have, and its weak form.
macro_rules! either_sender {
    ($sender:ident, $weak:ident) => {
        impl<T> $sender<T> {
            /// Waits until the receiver has closed the channel or gone.
            ///
            /// # Cancel safety
            ///
            /// Dropping the future affects nobody.
            pub fn closed(&self) -> Closed<'_, T> {
                self.0.closed()
            }

            /// Whether the receiver has closed the channel or gone.
            pub fn is_closed(&self) -> bool {
                self.0.is_closed()
            }

            /// Whether both belong to one channel.
            pub fn same_channel(&self, other: &Self) -> bool {
                self.0.same_channel(&other.0)
            }

            /// Makes a handle that does not keep the channel open.
            #[must_use]
            pub fn downgrade(&self) -> $weak<T> {
                $weak(self.0.downgrade())
            }
        }

        #[doc = concat!("A sender that does not keep its channel open. Made by [`", stringify!($sender), "::downgrade`].")]
        pub struct $weak<T>(channel::WeakSender<T>);

        impl<T> $weak<T> {
            /// Returns a sender, unless all senders have been dropped.
            #[track_caller]
            pub fn upgrade(&self) -> Option<$sender<T>> {
                self.0.upgrade().map($sender)
            }
        }

        either_sender!(@handle $sender);
        either_sender!(@handle $weak);
    };
    (@handle $handle:ident) => {
        impl<T> $handle<T> {
            /// The number of senders, not counting weak ones.
            pub fn strong_count(&self) -> usize {
                self.0.strong_count()
            }

            /// The number of weak senders.
            pub fn weak_count(&self) -> usize {
                self.0.weak_count()
            }
        }

        impl<T> Clone for $handle<T> {
            #[track_caller]
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl<T> fmt::Debug for $handle<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($handle)).finish_non_exhaustive()
            }
        }
    };
}

either_sender!(Sender, WeakSender);
either_sender!(UnboundedSender, WeakUnboundedSender);
