//! `Stream` and `Sink`.

use alloc::boxed::Box;
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::{fmt, mem};

use futures_core::{FusedStream, Stream};
use futures_sink::Sink;

use super::buffer::{Channel, ChannelWaiter, Side};
use super::{Receiver, SendError, Sender, TrySendError};
use crate::diagnostics::{Claim, Entry, Site};
use crate::sys::Lock;

/// Boxed, so that the adapters are `Unpin`.
type BoxedWaiter<End, T> = Pin<Box<ChannelWaiter<End, T>>>;

impl<T> Receiver<T> {
    /// Turns the receiver into a `Stream`, with one allocation.
    #[track_caller]
    pub fn into_stream(self) -> RecvStream<T> {
        RecvStream { waiter: Box::pin(ChannelWaiter::new(self)), ended: false }
    }
}

impl<T> Sender<T> {
    /// Turns the sender into a `Sink`, with one allocation.
    #[track_caller]
    pub fn into_sink(self) -> SendSink<T> {
        SendSink::new(Some((self, Site::caller())))
    }
}

/// A channel's messages as a `Stream`. Made by [`Receiver::into_stream`].
///
/// # Cancel safety
///
/// Dropping a `next()` loses nothing, but the stream keeps its place in the queue. A message granted
/// to it waits for its next poll, or for its drop.
#[must_use = "streams do nothing unless polled"]
pub struct RecvStream<T> {
    waiter: BoxedWaiter<Receiver<T>, T>,
    ended: bool,
}

impl<T> Stream for RecvStream<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let mut message = None;
        ready!(Channel::poll_then(
            self.waiter.as_mut(),
            cx,
            |receiver| &receiver.0,
            Side::Full,
            1,
            |head| message = Some(head.pop())
        ));
        self.waiter.handle().0.primitive.serve(self.waiter.site());
        self.ended = message.is_none();
        Poll::Ready(message)
    }
}

impl<T> FusedStream for RecvStream<T> {
    fn is_terminated(&self) -> bool {
        self.ended
    }
}

impl<T> AsRef<Receiver<T>> for RecvStream<T> {
    fn as_ref(&self) -> &Receiver<T> {
        self.waiter.handle()
    }
}

impl<T> fmt::Debug for RecvStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RecvStream").field(self.as_ref()).finish()
    }
}

/// A sender as a `Sink`. Made by [`Sender::into_sink`].
///
/// `poll_ready` reserves a slot and `start_send` fills it. Closing the sink drops its sender, and leaves
/// the channel open for any others.
///
/// # Cancel safety
///
/// Once polled for readiness, the sink keeps its place in the queue and then its slot, until it
/// sends, is flushed, is closed or is dropped. If you send after a flush without asking for readiness again, and
/// the slot has gone, the message stays in the sink until the next flush.
///
/// A flush cannot tell a `send` that was cancelled from a task that still waits for readiness, so it gives up the place of
/// either. The task is woken when its turn would have come, and then queues again. So do not flush while you wait for
/// readiness, or busy senders can keep passing you.
///
/// # Panics
///
/// `start_send` panics unless `poll_ready` has just succeeded.
#[must_use = "sinks do nothing unless polled"]
pub struct SendSink<T> {
    /// `None` once closed.
    waiter: Option<BoxedWaiter<Sender<T>, T>>,
    slot: Slot<T>,
    /// The record of a slot that is reserved.
    entry: Entry,
}

enum Slot<T> {
    None,
    /// A flush has given up the sink's place. Its waiter asks for no slot, and only wakes the task when one is free.
    Watched,
    Reserved,
    /// It was reserved, and a flush has freed it. `start_send` is still allowed.
    GivenBack,
    /// A message that came for a slot that had been given back. The lock only keeps the sink `Sync`.
    Owed(Box<Lock<Option<T>>>),
}

impl<T> SendSink<T> {
    pub(crate) fn new(sender: Option<(Sender<T>, Site)>) -> Self {
        let waiter = sender.map(|(sender, site)| Box::pin(ChannelWaiter::at(sender, site)));
        Self { waiter, slot: Slot::None, entry: Entry::caller() }
    }

    /// Its sender, until the sink is closed.
    pub fn get_ref(&self) -> Option<&Sender<T>> {
        self.waiter.as_ref().map(|waiter| waiter.handle())
    }

    /// Makes it a closed sink, which holds no sender, place or slot.
    pub(crate) fn shut(&mut self) {
        *self = Self::new(None);
    }

    pub(crate) fn has_slot(&self) -> bool {
        matches!(self.slot, Slot::Reserved)
    }

    /// Gives up its slot or its place, and says whether it had either.
    pub(crate) fn withdraw(&mut self) -> bool {
        let had_slot = self.has_slot();
        self.give_back();
        let waiter = self.waiter.as_mut().filter(|waiter| waiter.has_joined());
        waiter.map(|waiter| waiter.as_mut().cancel()).is_some() || had_slot
    }

    fn poll_reserve(&mut self, cx: &Context<'_>) -> Poll<Result<(), SendError<()>>> {
        let waiter = self.waiter.as_mut().ok_or(SendError(()))?;
        let reserved = ready!(Channel::poll_then(
            waiter.as_mut(),
            cx,
            |sender| &sender.0,
            Side::Empty,
            1,
            |tail| tail.reserve(1)
        ));
        reserved.ok_or(SendError(()))?;
        self.entry = waiter.handle().0.primitive.hold(Entry::at(waiter.site()), Claim::Slots(1));
        Poll::Ready(Ok(()))
    }

    /// Fills or frees the slot that is reserved. Fails if no receiver is left to get the message.
    fn end_reservation(&mut self, message: Option<T>) -> Result<(), SendError<()>> {
        let unsent = self.waiter.as_ref().and_then(|waiter| {
            let channel = &waiter.handle().0;
            channel.primitive.end(&mut self.entry);
            channel.end_reservation(message)
        });
        unsent.map_or(Ok(()), |_| Err(SendError(())))
    }

    fn poll_send_what_is_owed(&mut self, cx: &Context<'_>) -> Poll<Result<(), SendError<()>>> {
        if let Slot::Owed(_) = self.slot {
            let reserved = ready!(self.poll_reserve(cx));
            if let Slot::Owed(message) = mem::replace(&mut self.slot, Slot::None) {
                reserved?;
                self.end_reservation(message.with(Option::take))?;
            }
        }
        Poll::Ready(Ok(()))
    }

    fn give_back(&mut self) {
        if let Slot::Reserved = self.slot {
            self.slot = Slot::GivenBack;
            _ = self.end_reservation(None);
        }
    }

    fn give_up_place(&mut self, cx: &Context<'_>) {
        let (Slot::None, Some(waiter)) = (&self.slot, &mut self.waiter) else { return };
        if waiter.has_joined() {
            self.slot = Slot::Watched;
            waiter.as_mut().cancel();
            if Channel::poll_room(waiter.as_mut(), cx, |sender| &sender.0).is_ready() {
                cx.waker().wake_by_ref();
            }
        }
    }
}

impl<T> Sink<T> for SendSink<T> {
    type Error = SendError<()>;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        ready!(self.poll_send_what_is_owed(cx))?;
        if !self.has_slot() {
            let former = mem::replace(&mut self.slot, Slot::None);
            if let (Slot::Watched, Some(waiter)) = (former, &mut self.waiter) {
                waiter.as_mut().cancel();
            }
            ready!(self.poll_reserve(cx))?;
            self.slot = Slot::Reserved;
        }
        Poll::Ready(Ok(()))
    }

    fn start_send(mut self: Pin<&mut Self>, message: T) -> Result<(), Self::Error> {
        assert!(
            matches!(self.slot, Slot::Reserved | Slot::GivenBack),
            "start_send needs a successful poll_ready first"
        );
        if let Slot::Reserved = mem::replace(&mut self.slot, Slot::None) {
            return self.end_reservation(Some(message));
        }
        match self.get_ref().ok_or(SendError(()))?.try_send(message) {
            Err(TrySendError::Full(message)) => {
                self.slot = Slot::Owed(Box::new(Lock::new(Some(message))))
            }
            sent => sent.map_err(|_| SendError(()))?,
        }
        Ok(())
    }

    /// Adapters such as `buffer` ask for readiness with nothing to send, so a flushed sink holds no slot
    /// and no place.
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.give_back();
        self.give_up_place(cx);
        self.poll_send_what_is_owed(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        let flushed = ready!(self.as_mut().poll_flush(cx));
        self.shut();
        Poll::Ready(flushed)
    }
}

/// A clone has its own sender, and no place or slot.
impl<T> Clone for SendSink<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        let Some(waiter) = &self.waiter else { return Self::new(None) };
        Self::new(Some((waiter.handle().clone(), waiter.site())))
    }
}

impl<T> Drop for SendSink<T> {
    fn drop(&mut self) {
        self.give_back();
    }
}

impl<T> fmt::Debug for SendSink<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendSink").field("reserved", &self.has_slot()).finish_non_exhaustive()
    }
}
