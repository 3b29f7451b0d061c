//! The receiver of a channel that has only one, as `mpsc` does.
//!
//! It waits in no line. When it finds nothing it takes the tail, looks again and leaves its waker there. The next sender
//! holds the tail anyway, and wakes it after letting go. So an idle receiver does not freeze the ring, and `poll_recv` needs
//! no future to keep a node in.

use alloc::vec::Vec;
use core::task::{Context, Poll, Waker};

use super::buffer::{End, MOST_COLLECTED, Refusal, Side};
use super::{Receiver, Sender, TryRecvError, with_buffer};
use crate::diagnostics::{Claim, Entry, Site};
use crate::sys::within_budget;

/// The bytes of slots that a new channel may have. Most channels get a message, and growing takes the lock.
const FIRST_BYTES: usize = 256;

/// The bytes of slots that a channel keeps however little is queued, so that everyday bursts allocate nothing.
/// Loom gets none, so that small models reach the shrinking.
const KEPT_BYTES: usize = if cfg!(baton_loom) { 0 } else { 16 << 10 };

/// The slots that it keeps however large a message is.
const KEPT_SLOTS: usize = if cfg!(baton_loom) { 1 } else { 32 };

/// It shrinks when at most one slot in this many is full, to where half are. The gap keeps the copying amortised O(1).
const SPARSE: usize = 8;

/// How many slots fit in `bytes`. Each has a flag, which alignment pads.
const fn slots_in<T>(bytes: usize) -> usize {
    bytes / (size_of::<T>() + align_of::<T>())
}

#[track_caller]
pub(crate) fn with_sole_receiver<T>(capacity: usize) -> (Sender<T>, SoleReceiver<T>) {
    let first = if cfg!(baton_loom) { 0 } else { slots_in::<T>(FIRST_BYTES) };
    let (sender, receiver) = with_buffer(capacity, first.min(capacity));
    (sender, SoleReceiver { receiver, has_waited: false, entry: Entry::caller() })
}

pub(crate) struct SoleReceiver<T> {
    /// Never cloned.
    pub(crate) receiver: Receiver<T>,
    /// Whether its last poll was pending, so that its waker is probably still there.
    has_waited: bool,
    entry: Entry,
}

impl<T> Drop for SoleReceiver<T> {
    fn drop(&mut self) {
        self.receiver.0.primitive.give_up(&mut self.entry);
    }
}

/// What a future holds. When it goes, the receiver no longer counts as waiting, though its waker may stay.
pub(crate) struct Receiving<'a, T>(pub(crate) &'a mut SoleReceiver<T>);

impl<T> Drop for Receiving<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.receiver.0.primitive.give_up(&mut self.0.entry);
    }
}

impl<T> SoleReceiver<T> {
    /// Names the line that the next polls are for.
    #[inline]
    #[track_caller]
    pub(crate) fn wait_from_caller(&mut self) -> &mut Self {
        self.entry.set_site(Site::caller());
        self
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.receiver.0.rule.0.len()
    }

    pub(crate) fn close(&mut self) {
        self.receiver.0.locked(|buffer| buffer.close_for_sole_receiver());
    }

    #[inline]
    pub(crate) fn try_recv(&mut self) -> Result<T, TryRecvError> {
        let mut message = None;
        match self
            .receiver
            .0
            .try_then(Side::Full, 1, |head| (message = Some(head.pop()), is_sparse(head)).1)
        {
            Ok(is_sparse) => self.after_taking(is_sparse),
            Err(Refusal::Closed) if self.receiver.0.locked(|buffer| buffer.is_finished()) => {
                return Err(TryRecvError::Disconnected);
            }
            Err(_) => {}
        }
        message.ok_or(TryRecvError::Empty)
    }

    #[inline(always)]
    pub(crate) fn poll_recv(&mut self, cx: &Context<'_>) -> Poll<Option<T>> {
        let mut message = None;
        self.poll_then(cx, |head| message = Some(head.pop())).map(|()| message)
    }

    pub(crate) fn poll_recv_many(
        &mut self,
        cx: &Context<'_>,
        buffer: &mut Vec<T>,
        limit: usize,
    ) -> Poll<usize> {
        if limit == 0 {
            return within_budget(cx, || Poll::Ready(0));
        }
        let mut count = 0;
        self.poll_then(cx, |head| count = head.pop_many(buffer, limit)).map(|()| count)
    }

    /// Waits for a message, and runs `then` with the head. If none can come, it is ready without running that.
    #[inline(always)]
    fn poll_then(&mut self, cx: &Context<'_>, mut then: impl FnMut(&mut End<'_, T>)) -> Poll<()> {
        within_budget(
            cx,
            #[inline(always)]
            || {
                let mut take = |head: &mut End<'_, T>| (then(head), is_sparse(head)).1;
                let polled = match self.receiver.0.try_at_end(Side::Full, 1, &mut take) {
                    Some(Ok(is_sparse)) => Poll::Ready(is_sparse),
                    refused => self.wait(cx.waker(), refused.is_some(), take),
                };
                self.has_waited = polled.is_pending();
                if self.has_waited {
                    self.receiver.0.primitive.wait(&mut self.entry, Claim::Message);
                }
                polled.map(|is_sparse| self.after_taking(is_sparse))
            },
        )
    }

    /// Leaves `waker` at the tail, unless there is a message to `take` after all, or none can come.
    #[inline(never)]
    fn wait(
        &self,
        waker: &Waker,
        was_refused: bool,
        mut take: impl FnMut(&mut End<'_, T>) -> bool,
    ) -> Poll<bool> {
        let channel = &*self.receiver.0;
        if let Some(output) =
            was_refused.then(|| channel.try_behind(Side::Full, 1, &mut take)).flatten()
        {
            return Poll::Ready(output);
        }
        // Cloning and dropping a waker are foreign code, so both happen out here. Neither is needed if the ring has a
        // message, or already has this waker.
        let mut spare = (!self.has_waited && self.len() == 0).then(|| waker.clone());
        loop {
            // `None` if it needs a spare waker and has none.
            let mut leave_waker = |tail: &mut End<'_, T>| {
                let left = &mut tail.state().receiver;
                if !left.as_ref().is_some_and(|left| left.will_wake(waker)) {
                    spare = left.replace(spare.take()?);
                }
                Some(Poll::Pending)
            };
            let at_tail = |tail: &mut End<'_, T>| (tail.len() == 0).then(|| leave_waker(tail));
            let polled = match channel.rule.0.with_end(Side::Empty.end(), at_tail) {
                Some(Some(polled)) => polled,
                Some(None) => channel.try_then(Side::Full, 1, &mut take).ok().map(Poll::Ready),
                None => channel.locked(|buffer| match buffer.try_wait(Side::Full, 1) {
                    Ok(()) => Some(Poll::Ready(buffer.go_on(Side::Full, &mut take))),
                    Err(_) if buffer.is_finished() => Some(Poll::Ready(false)),
                    Err(_) => leave_waker(&mut buffer.end(Side::Empty)),
                }),
            };
            match polled {
                Some(polled) => return polled,
                None => spare = Some(waker.clone()),
            }
        }
    }

    #[inline(always)]
    fn after_taking(&mut self, is_sparse: bool) {
        self.receiver.0.primitive.end(&mut self.entry);
        self.receiver.0.primitive.serve(self.entry.site());
        if is_sparse {
            self.shrink();
        }
    }

    /// The former slots are freed outside the lock.
    #[cold]
    fn shrink(&self) {
        self.receiver.0.locked(|buffer| {
            let slots = kept_slots::<T>().max(2 * buffer.len());
            (slots < buffer.end(Side::Full).slots()).then(|| buffer.ring.resize(slots))
        });
    }
}

#[inline(always)]
fn kept_slots<T>() -> usize {
    slots_in::<T>(KEPT_BYTES).max(KEPT_SLOTS)
}

/// Whether the ring should shrink. Its length is on the tail's cache line, so the head asks only once for each batch.
#[inline(always)]
fn is_sparse<T>(head: &mut End<'_, T>) -> bool {
    head.slots() > kept_slots::<T>()
        && head.known() % MOST_COLLECTED == 0
        && head.len() <= head.slots() / SPARSE
}
