//! Reserving several slots at once.

use core::fmt;
use core::iter::FusedIterator;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use super::buffer::{Channel, ChannelWaiter, Side};
use super::{Permit, SendError, Sender, TrySendError};
use crate::diagnostics::{Claim, Entry, Site};
use crate::wait::named_future;

impl<T> Sender<T> {
    /// Waits until `n` slots are free together, and keeps them. Later senders wait behind it.
    ///
    /// It fails if the channel is closed, and at once if `n` is more than the capacity.
    ///
    /// # Cancel safety
    ///
    /// As [`reserve`](Self::reserve). Those who waited only behind it go at once.
    #[track_caller]
    pub fn reserve_many(&self, n: usize) -> ReserveMany<'_, T> {
        ReserveMany { waiter: ChannelWaiter::new(self), n }
    }

    /// Reserves `n` slots if that many are free and nobody waits for one. With 0 it fails only if the channel is closed.
    #[track_caller]
    pub fn try_reserve_many(&self, n: usize) -> Result<PermitIterator<'_, T>, TrySendError<()>> {
        // More than the capacity never fits, however much more.
        let wanted = n.min(self.capacity() + 1);
        let reserved = self.0.try_then(Side::Empty, wanted, |tail| tail.reserve(n));
        reserved.map_err(|refusal| TrySendError::new(refusal, ()))?;
        Ok(PermitIterator::new(self, n, Site::caller()))
    }
}

/// Reserved slots, a [`Permit`] for each. Those that are left are freed on drop.
#[must_use = "if unused the slots are freed at once"]
pub struct PermitIterator<'a, T> {
    sender: &'a Sender<T>,
    left: usize,
    entry: Entry,
}

impl<'a, T> PermitIterator<'a, T> {
    fn new(sender: &'a Sender<T>, slots: usize, site: Site) -> Self {
        Self {
            sender,
            left: slots,
            entry: sender.0.primitive.hold(Entry::at(site), Claim::Slots(slots)),
        }
    }
}

impl<'a, T> Iterator for PermitIterator<'a, T> {
    type Item = Permit<'a, T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.left = self.left.checked_sub(1)?;
        let entry = self.sender.0.primitive.split(
            &mut self.entry,
            Claim::Slots(self.left),
            Claim::Slots(1),
        );
        Some(Permit::with_entry(self.sender, entry))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<T> ExactSizeIterator for PermitIterator<'_, T> {}

impl<T> FusedIterator for PermitIterator<'_, T> {}

impl<T> Drop for PermitIterator<'_, T> {
    fn drop(&mut self) {
        self.sender.0.primitive.end(&mut self.entry);
        self.sender.0.unreserve(self.left);
    }
}

impl<T> fmt::Debug for PermitIterator<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PermitIterator").field("left", &self.left).finish_non_exhaustive()
    }
}

pin_project! {
    /// The future of [`Sender::reserve_many`].
    #[must_use = "futures do nothing unless polled"]
    pub struct ReserveMany<'a, T> {
        #[pin]
        waiter: ChannelWaiter<&'a Sender<T>, T>,
        n: usize,
    }
}

named_future!([T] ReserveMany<'_, T>, waiter);

impl<'a, T> Future for ReserveMany<'a, T> {
    type Output = Result<PermitIterator<'a, T>, SendError<()>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let (n, mut waiter) = (self.n, self.project().waiter);
        let reserved = match n <= waiter.handle().capacity() {
            true => ready!(Channel::poll_then(
                waiter.as_mut(),
                cx,
                |sender| &sender.0,
                Side::Empty,
                n,
                |tail| tail.reserve(n)
            )),
            false => None,
        };
        let (site, sender) = (waiter.site(), waiter.finish());
        Poll::Ready(reserved.map(|()| PermitIterator::new(sender, n, site)).ok_or(SendError(())))
    }
}
