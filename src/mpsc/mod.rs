//! A queue from many senders to one receiver, with or without a bound.
//!
//! ```
//! use baton_sync::{mpsc, oneshot};
//!
//! # futures::executor::block_on(async {
//! let (requests, mut inbox) = mpsc::channel::<(u32, oneshot::Sender<u32>)>(32);
//! let actor = async {
//!     let mut total = 0;
//!     while let Some((amount, reply)) = inbox.recv().await {
//!         total += amount;
//!         _ = reply.send(total);
//!     }
//! };
//! let client = async move {
//!     let (reply, answer) = oneshot::channel();
//!     requests.send((5, reply)).await.unwrap();
//!     assert_eq!(answer.await, Ok(5));
//! };
//! futures::join!(actor, client);
//! # });
//! ```
//!
//! It is [`channel`](mod@crate::channel) with one receiver, under the names of `tokio::sync::mpsc`, and shares that
//! module's errors, permits and order.
//!
//! # Closing
//!
//! Once every sender has gone, the receiver gets what is queued and then `None`. Once the receiver has closed the channel or
//! gone, sends fail and give their message back. Dropping the receiver drops what is queued.
//!
//! # Memory
//!
//! A new channel takes under 1 kB whatever its capacity. Its buffer doubles as needed, and shrinks as a backlog drains, down
//! to 16 KiB or 32 messages. Growing copies the backlog, and both ends wait meanwhile.

#![forbid(unsafe_code)]

pub(crate) mod poll;
mod receiver;
mod reserve;
mod sender;

pub use receiver::{Receiver, Recv, RecvMany, UnboundedReceiver};
pub use reserve::{OwnedPermit, ReserveOwned};
pub use sender::{Sender, UnboundedSender, WeakSender, WeakUnboundedSender};

use crate::channel::{MAX_CAPACITY, with_sole_receiver};
pub use crate::channel::{Permit, PermitIterator};

pub mod error {
    //! Why a send or a receive can fail.

    #[doc(hidden)]
    pub use crate::channel::RecvError;
    pub use crate::channel::{SendError, SendTimeoutError, TryRecvError, TrySendError};
}

/// Creates a channel that holds exactly `buffer` messages. A send waits while it is full.
///
/// # Panics
///
/// If `buffer` is 0 or above [`Semaphore::MAX_PERMITS`](crate::Semaphore::MAX_PERMITS).
#[track_caller]
pub fn channel<T>(buffer: usize) -> (Sender<T>, Receiver<T>) {
    assert!(buffer > 0, "mpsc bounded channel requires buffer > 0");
    assert!(
        buffer <= MAX_CAPACITY,
        "an mpsc channel may not have more than MAX_PERMITS slots ({MAX_CAPACITY})"
    );
    let (sender, receiver) = with_sole_receiver(buffer);
    (Sender(sender), Receiver(receiver))
}

/// Creates a channel whose sends never wait. Only memory limits its backlog.
#[track_caller]
pub fn unbounded_channel<T>() -> (UnboundedSender<T>, UnboundedReceiver<T>) {
    let (sender, receiver) = with_sole_receiver(MAX_CAPACITY);
    (UnboundedSender(sender), UnboundedReceiver(receiver))
}
