//! A bounded multi-producer, multi-consumer channel, fair and cancel-safe at both ends.
//!
//! ```
//! use baton_sync::channel;
//!
//! # futures::executor::block_on(async {
//! let (sender, receiver) = channel::bounded(2);
//! let producer = async move {
//!     for n in 1..=10 {
//!         sender.send(n).await.unwrap();
//!     }
//! };
//! let consumer = async {
//!     let mut sum = 0;
//!     while let Ok(n) = receiver.recv().await {
//!         sum += n;
//!     }
//!     sum
//! };
//! assert_eq!(futures::join!(producer, consumer).1, 55);
//! # });
//! ```
//!
//! # Order
//!
//! Waiting senders get slots, and waiting receivers get the right to a message, in the order of their first
//! polls. Messages leave in the order that they went in. Two tasks that are woken together may run in
//! either order, so that can differ from the order in which they queued.
//!
//! # Speed
//!
//! While messages flow and nobody waits, senders and receivers share no lock. A wait sends all of them through one, until
//! the lines are empty again, so give the channel many more slots than it has tasks. `len` and `is_empty` do
//! the same for a call or two, to get an exact answer. With a capacity of 1 expect most calls to take the lock. Where it is a
//! critical section, all do.
//!
//! # Closing
//!
//! The channel closes for good when either end calls `close`, or when the last handle of either end is
//! dropped. Sends then fail and give their message back. Receivers still get what is queued and what
//! [`Permit`]s go on to send, and the error after that. Dropping the last receiver drops what is queued.
//!
//! # Panicking wakers
//!
//! A receive wakes a waiting sender after it has taken its message. If that waker panics, the panic
//! comes out of the receive and the message is dropped with it. The channel stays usable.

#![forbid(unsafe_code)]

mod access;
mod buffer;
mod closed;
mod error;
mod receiver;
mod sender;
mod sole;

// These add methods to the ends, and the reference lists them in this order.
mod permit;

mod many;
#[cfg(feature = "timer")]
mod timeout;

mod adapters;

use alloc::sync::Arc;

pub use adapters::{RecvStream, SendSink};
use buffer::Channel;
pub use closed::Closed;
pub use error::{
    RecvError, RecvTimeoutError, SendError, SendTimeoutError, TryRecvError, TrySendError,
};
pub use many::{PermitIterator, ReserveMany};
pub use permit::{OwnedPermit, Permit, Reservation, Reserve, SenderHandle};
pub use receiver::{Receiver, Recv, RecvMany};
pub use sender::{SendFuture, Sender, WeakSender};
pub(crate) use sole::{Receiving, SoleReceiver, with_sole_receiver};
#[cfg(feature = "timer")]
pub use timeout::{RecvTimeout, SendTimeout};

use crate::semaphore::Semaphore;

/// The largest capacity of a channel: [`Semaphore::MAX_PERMITS`].
pub const MAX_CAPACITY: usize = Semaphore::MAX_PERMITS;

/// Creates a channel that holds exactly `capacity` messages.
///
/// The buffer starts empty, grows with the most that has been queued at once, and is then reused.
/// [`preallocated`] makes it all at once. A slot takes a byte more than its message, even an empty one, rounded up to
/// the message's alignment.
///
/// # Panics
///
/// If `capacity` is 0 or above [`MAX_CAPACITY`].
#[track_caller]
pub fn bounded<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    with_buffer(capacity, 0)
}

/// [`bounded`], with the whole buffer allocated and written to now, so that no send ever allocates.
///
/// Use it if an interrupt handler sends: a buffer that grows does so inside the critical section.
///
/// # Panics
///
/// As [`bounded`], and if the buffer would be larger than `isize::MAX` bytes. A smaller one that does not fit in memory
/// fails as any allocation does.
#[track_caller]
pub fn preallocated<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    with_buffer(capacity, capacity)
}

#[track_caller]
fn with_buffer<T>(capacity: usize, allocated: usize) -> (Sender<T>, Receiver<T>) {
    assert!(capacity > 0, "a channel's capacity must be at least 1");
    assert!(
        capacity <= MAX_CAPACITY,
        "a channel's capacity cannot exceed MAX_CAPACITY ({MAX_CAPACITY})"
    );
    let channel = Arc::new(Channel::with_capacity(capacity, allocated));
    (Sender::counted(Arc::clone(&channel)), Receiver::counted(channel))
}

/// Gives an end what both ends have.
macro_rules! either_end {
    ($end:ident, counted in $handles:ident) => {
        impl<T> $end<T> {
            /// [Closes](crate::channel#closing) the channel for every handle.
            pub fn close(&self) {
                self.0.locked(|buffer| buffer.close());
            }

            /// Waits until the channel is [closed](crate::channel#closing). Messages may still be queued then.
            ///
            /// # Cancel safety
            ///
            /// Dropping the future affects nobody.
            pub fn closed(&self) -> super::Closed<'_, T> {
                super::Closed::new(&self.0)
            }

            /// Whether the channel is [closed](crate::channel#closing).
            pub fn is_closed(&self) -> bool {
                self.0.is_closed()
            }

            /// The number of messages queued.
            pub fn len(&self) -> usize {
                self.0.locked(|buffer| buffer.len())
            }

            /// Whether no message is queued.
            pub fn is_empty(&self) -> bool {
                self.len() == 0
            }

            /// The capacity that the channel was created with. Tokio calls this `max_capacity`.
            pub fn capacity(&self) -> usize {
                self.0.capacity()
            }

            /// The slots that are neither filled, reserved, granted nor saved up for a sender. Tokio calls this `capacity`.
            pub fn free_slots(&self) -> usize {
                self.0.free_slots()
            }

            /// Whether no slot is free.
            pub fn is_full(&self) -> bool {
                self.free_slots() == 0
            }

            /// The number of senders, not counting weak ones.
            pub fn sender_count(&self) -> usize {
                self.0.with(|state, _| state.senders)
            }

            /// The number of receivers.
            pub fn receiver_count(&self) -> usize {
                self.0.with(|state, _| state.receivers)
            }

            /// Whether both belong to one channel.
            pub fn same_channel(&self, other: &Self) -> bool {
                Arc::ptr_eq(&self.0, &other.0)
            }
        }

        impl<T> Clone for $end<T> {
            #[track_caller]
            fn clone(&self) -> Self {
                let channel = Arc::clone(&self.0);
                channel.with(|state, _| state.$handles += 1);
                Self::counted(channel)
            }
        }

        impl<T> core::fmt::Debug for $end<T> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($end))
                    .field("len", &self.len())
                    .field("capacity", &self.capacity())
                    .field("closed", &self.is_closed())
                    .finish()
            }
        }
    };
}
use either_end;
