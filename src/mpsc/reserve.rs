//! Reservations: a slot now, a message later.

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::{Permit, PermitIterator, Sender};
use crate::channel::{self, Reserve, ReserveMany, SendError, TrySendError};
use crate::wait::named_future;

impl<T> Sender<T> {
    /// Waits for a free slot and keeps it.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future passes on a slot that was granted to it. No message is involved, so this
    /// is the way to send from a `select!`.
    #[track_caller]
    pub fn reserve(&self) -> Reserve<&channel::Sender<T>> {
        self.0.reserve()
    }

    /// [`reserve`](Self::reserve) for `n` slots together, and as cancel-safe. It fails at once if `n` is more than the capacity.
    #[track_caller]
    pub fn reserve_many(&self, n: usize) -> ReserveMany<'_, T> {
        self.0.reserve_many(n)
    }

    /// [`reserve`](Self::reserve) for a permit that owns this sender, and as cancel-safe.
    #[track_caller]
    pub fn reserve_owned(self) -> ReserveOwned<T> {
        ReserveOwned { reserve: self.0.reserve_owned() }
    }

    /// Reserves a slot if one is free.
    #[track_caller]
    pub fn try_reserve(&self) -> Result<Permit<'_, T>, TrySendError<()>> {
        self.0.try_reserve()
    }

    /// Reserves `n` slots if that many are free. More than the capacity is `Full`, even once the channel is closed.
    #[track_caller]
    pub fn try_reserve_many(&self, n: usize) -> Result<PermitIterator<'_, T>, TrySendError<()>> {
        if n > self.max_capacity() {
            Err(TrySendError::Full(()))
        } else {
            self.0.try_reserve_many(n)
        }
    }

    /// [`try_reserve`](Self::try_reserve) for a permit that owns this sender. The error gives the sender back.
    #[track_caller]
    pub fn try_reserve_owned(self) -> Result<OwnedPermit<T>, TrySendError<Self>> {
        self.0.try_reserve_owned().map(OwnedPermit).map_err(|error| match error {
            TrySendError::Full(sender) => TrySendError::Full(Self(sender)),
            TrySendError::Closed(sender) => TrySendError::Closed(Self(sender)),
        })
    }
}

/// A slot reserved through a [`Sender`] that it owns. The slot is freed on drop.
pub struct OwnedPermit<T>(channel::OwnedPermit<T>);

impl<T> OwnedPermit<T> {
    /// Puts `message` in the slot, even if the channel has closed since, and gives the sender back. If the receiver has
    /// gone, the message is dropped.
    pub fn send(self, message: T) -> Sender<T> {
        Sender(self.0.send(message))
    }

    /// Frees the slot, and gives the sender back.
    pub fn release(self) -> Sender<T> {
        Sender(self.0.release())
    }

    /// Whether both belong to one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        self.0.sender().same_channel(other.0.sender())
    }

    /// Whether it belongs to the channel of `sender`.
    pub fn same_channel_as_sender(&self, sender: &Sender<T>) -> bool {
        self.0.sender().same_channel(&sender.0)
    }
}

impl<T> fmt::Debug for OwnedPermit<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedPermit").finish_non_exhaustive()
    }
}

pin_project! {
    /// The future of [`Sender::reserve_owned`].
    #[must_use = "futures do nothing unless polled"]
    pub struct ReserveOwned<T> {
        #[pin]
        reserve: Reserve<channel::Sender<T>>,
    }
}

named_future!([T] ReserveOwned<T>, reserve);

impl<T> Future for ReserveOwned<T> {
    type Output = Result<OwnedPermit<T>, SendError<()>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().reserve.poll(cx).map_ok(OwnedPermit)
    }
}
