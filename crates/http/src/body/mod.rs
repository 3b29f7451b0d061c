//! A body that holds a throttle's slot.

mod slot;

use std::fmt;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use baton_sync::throttle::limiter::Permit;
use bytes::{Buf, Bytes};
use http_body::{Body, Frame, SizeHint};
pub(crate) use slot::{Lapses, Slot};

use crate::{BoxError, lock};

/// A response's body, unchanged, that holds the request's slot until it ends, fails or is dropped.
///
/// In a client it also gives the slot up if it is ready and nobody reads it for a second. It can still be read after that.
/// Once that has happened, further unread bodies give theirs up after 10 ms, until one is read in time.
///
/// `D` and `E` are the data and error types of the body inside.
pub struct HeldBody<D = Bytes, E = BoxError> {
    /// `None` once the body has ended. The mutex makes this `Sync` whatever the body is.
    source: Mutex<Option<Source<D, E>>>,
}

/// The body comes first, so that it is dropped first.
struct Source<D, E> {
    body: Pin<Box<dyn Body<Data = D, Error = E> + Send>>,
    slot: Option<Slot>,
    observer: Option<Box<dyn Observer>>,
}

/// Sees a body's bytes as they pass, and corrects the request's cost by them.
pub(crate) trait Observer: Send {
    /// Returns whether it has seen all that it needs.
    fn observe(&mut self, bytes: &[u8]) -> bool;
    /// Called once it has seen that, or the body has ended without an error.
    fn settle(self: Box<Self>, permit: &mut dyn Permit);
}

impl<D: Buf, E> HeldBody<D, E> {
    pub(crate) fn new(
        body: impl Body<Data = D, Error = E> + Send + 'static,
        slot: Option<Slot>,
        observer: Option<Box<dyn Observer>>,
    ) -> Self {
        let source = Source { body: Box::pin(body), slot, observer };
        Self { source: Mutex::new(Some(source).filter(|source| !source.body.is_end_stream())) }
    }

    pub(crate) fn empty() -> Self {
        Self { source: Mutex::new(None) }
    }
}

impl<D: Buf, E> Source<D, E> {
    fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<D>, E>>> {
        match &self.slot {
            Some(slot) => slot.read(cx, |cx| self.body.as_mut().poll_frame(cx)),
            None => self.body.as_mut().poll_frame(cx),
        }
    }

    fn observe(&mut self, data: &D) {
        // Data in several pieces cannot be looked at without being consumed.
        self.observer.take_if(|_| data.chunk().len() < data.remaining());
        if self.observer.as_mut().is_some_and(|observer| observer.observe(data.chunk())) {
            self.settle();
        }
    }

    fn settle(&mut self) {
        if let Some((observer, slot)) = self.observer.take().zip(self.slot.as_ref()) {
            slot.with_permit(|permit| observer.settle(permit));
        }
    }
}

impl<D: Buf, E> Body for HeldBody<D, E> {
    type Data = D;
    type Error = E;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<D>, E>>> {
        let held = self.get_mut().source.get_mut().unwrap_or_else(PoisonError::into_inner);
        let Some(source) = held else { return Poll::Ready(None) };
        let frame = ready!(source.poll_frame(cx));
        if let Some(data) = frame.as_ref().and_then(|frame| frame.as_ref().ok()?.data_ref()) {
            source.observe(data);
        }
        if matches!(frame, Some(Err(_))) {
            *held = None;
        } else if frame.is_none() || source.body.is_end_stream() {
            source.settle();
            *held = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        lock(&self.source).is_none()
    }

    fn size_hint(&self) -> SizeHint {
        lock(&self.source)
            .as_ref()
            .map_or(SizeHint::with_exact(0), |source| source.body.size_hint())
    }
}

impl<D, E> fmt::Debug for HeldBody<D, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HeldBody").finish_non_exhaustive()
    }
}
