//! Reservations: a slot now, a message later.

use core::borrow::Borrow;
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::buffer::{Channel, ChannelWaiter, Side};
use super::{SendError, Sender, TrySendError};
use crate::diagnostics::{Claim, Entry, Site};
use crate::wait::named_future;

impl<T> Sender<T> {
    /// Waits for a free slot and keeps it. An idle reservation holds up no other message.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future passes on a slot that was granted to it. No message is involved, so this
    /// is the way to send from a `select!`.
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// let (sender, receiver) = baton_sync::channel::bounded(1);
    /// let slot = sender.reserve().await.unwrap();
    /// slot.send("made only once there was room");
    /// assert!(receiver.try_recv().is_ok());
    /// # });
    /// ```
    #[track_caller]
    pub fn reserve(&self) -> Reserve<&Self> {
        Reserve { waiter: ChannelWaiter::new(self) }
    }

    /// [`reserve`](Self::reserve) for a permit that owns this sender, and as cancel-safe.
    #[track_caller]
    pub fn reserve_owned(self) -> Reserve<Self> {
        Reserve { waiter: ChannelWaiter::new(self) }
    }

    /// Reserves a slot if one is free.
    #[track_caller]
    pub fn try_reserve(&self) -> Result<Permit<'_, T>, TrySendError<()>> {
        let reserved = self.0.try_then(Side::Empty, 1, |tail| tail.reserve(1));
        reserved.map_err(|refusal| TrySendError::new(refusal, ()))?;
        Ok(Reservation::new(self, Site::caller()))
    }

    /// [`try_reserve`](Self::try_reserve) for a permit that owns this sender. The error gives the sender back.
    #[track_caller]
    pub fn try_reserve_owned(self) -> Result<OwnedPermit<T>, TrySendError<Self>> {
        match self.0.try_then(Side::Empty, 1, |tail| tail.reserve(1)) {
            Ok(()) => Ok(Reservation::new(self, Site::caller())),
            Err(refusal) => Err(TrySendError::new(refusal, self)),
        }
    }
}

mod sealed {
    pub trait Sealed {}
}

/// How a reservation reaches its channel: a `&Sender<T>` or a `Sender<T>`. This trait is sealed.
pub trait SenderHandle: Borrow<Sender<Self::Message>> + sealed::Sealed {
    /// What the channel carries.
    type Message;
}

impl<T> sealed::Sealed for Sender<T> {}

impl<T> SenderHandle for Sender<T> {
    type Message = T;
}

impl<T> sealed::Sealed for &Sender<T> {}

impl<T> SenderHandle for &Sender<T> {
    type Message = T;
}

fn sender_of<S: SenderHandle>(handle: &S) -> &Sender<S::Message> {
    handle.borrow()
}

/// A slot reserved through a borrowed [`Sender`]. The methods are [`Reservation`]'s.
pub type Permit<'a, T> = Reservation<&'a Sender<T>>;

/// A slot reserved through a [`Sender`] that it owns. The methods are [`Reservation`]'s.
pub type OwnedPermit<T> = Reservation<Sender<T>>;

/// A reserved slot, freed on drop.
#[must_use = "if unused the slot is freed at once"]
pub struct Reservation<S: SenderHandle> {
    /// `None` only while the reservation is being used up.
    sender: Option<S>,
    entry: Entry,
}

impl<S: SenderHandle> Reservation<S> {
    fn new(sender: S, site: Site) -> Self {
        let entry = sender_of(&sender).0.primitive.hold(Entry::at(site), Claim::Slots(1));
        Self::with_entry(sender, entry)
    }

    pub(super) fn with_entry(sender: S, entry: Entry) -> Self {
        Self { sender: Some(sender), entry }
    }

    fn end(&mut self, message: Option<S::Message>) -> Option<S> {
        let sender = self.sender.take()?;
        sender_of(&sender).0.primitive.end(&mut self.entry);
        drop(sender_of(&sender).0.end_reservation(message));
        Some(sender)
    }
}

impl<T> Permit<'_, T> {
    /// Puts `message` in the slot, even if the channel has closed since. If every receiver has gone,
    /// it is dropped, like the messages that were queued.
    pub fn send(mut self, message: T) {
        self.end(Some(message));
    }
}

impl<T> OwnedPermit<T> {
    /// Sends as [`Permit`] does, and gives the sender back.
    pub fn send(mut self, message: T) -> Sender<T> {
        self.end(Some(message)).expect("a reservation ends once")
    }

    pub(crate) fn sender(&self) -> &Sender<T> {
        self.sender.as_ref().expect("a reservation ends once")
    }

    /// Frees the slot, and gives the sender back.
    pub fn release(mut self) -> Sender<T> {
        self.end(None).expect("a reservation ends once")
    }
}

impl<S: SenderHandle> Drop for Reservation<S> {
    fn drop(&mut self) {
        self.end(None);
    }
}

impl<S: SenderHandle> fmt::Debug for Reservation<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservation").finish_non_exhaustive()
    }
}

pin_project! {
    /// The future of [`Sender::reserve`] and [`Sender::reserve_owned`].
    #[must_use = "futures do nothing unless polled"]
    pub struct Reserve<S: SenderHandle> {
        #[pin]
        waiter: ChannelWaiter<S, S::Message>,
    }
}

named_future!([S: SenderHandle] Reserve<S>, waiter);

impl<S: SenderHandle> Future for Reserve<S> {
    type Output = Result<Reservation<S>, SendError<()>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut waiter = self.project().waiter;
        let reserved = ready!(Channel::poll_then(
            waiter.as_mut(),
            cx,
            |sender| &sender_of(sender).0,
            Side::Empty,
            1,
            |tail| tail.reserve(1)
        ));
        let (site, sender) = (waiter.site(), waiter.finish());
        Poll::Ready(reserved.map(|()| Reservation::new(sender, site)).ok_or(SendError(())))
    }
}
