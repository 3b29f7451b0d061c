//! The ways to the buffer: by one end if the ring is not frozen, by the lock if it is, and by a line if one must wait.
//!
//! A message goes in and out through what a closure has captured, and never as its result. An unoptimized build would
//! keep a copy of that result on the stack for each layer here.

use core::pin::Pin;
use core::task::{Context, Poll, Waker, ready};

use super::buffer::{Buffer, Channel, ChannelWaiter, End, Refusal, Side};
use crate::sys::{Backoff, Budget, spend_budget};
use crate::wait::{Arrival, Verdict};

#[inline(always)]
pub(super) fn wake(receiver: Option<Waker>) {
    if let Some(receiver) = receiver {
        receiver.wake();
    }
}

impl<T> Channel<T> {
    #[inline(always)]
    pub(super) fn locked<O>(&self, section: impl FnOnce(&mut Buffer<'_, '_, '_, T>) -> O) -> O {
        self.with(
            #[inline(always)]
            |state, lines| self.rule.frozen(state, lines, section),
        )
    }

    /// Gives something back under the lock, which in a closed channel may be what a sole receiver waits for.
    pub(super) fn undo(&self, section: impl FnOnce(&mut Buffer<'_, '_, '_, T>)) {
        wake(self.locked(|buffer| (section(buffer), buffer.finished_receiver()).1));
    }

    /// [`Buffer::slots_for_newcomers`], without freezing the ring if it is not frozen.
    pub(super) fn free_slots(&self) -> usize {
        let free = self.rule.0.with_end(Side::Empty.end(), |tail| tail.free());
        free.unwrap_or_else(|| self.locked(|buffer| buffer.slots_for_newcomers()))
    }

    /// Runs `section` with only the end of `side`. `None` if that end is not to be had, or the ring must grow.
    #[inline(always)]
    fn at_end<O>(&self, side: Side, section: impl FnOnce(&mut End<'_, T>) -> O) -> Option<O> {
        self.rule.0.with_end(
            side.end(),
            #[inline(always)]
            |end| (side == Side::Full || !end.must_grow()).then(|| section(end)),
        )?
    }

    /// Takes `count` of `side` without waiting, and runs `then` before anyone else gets to that end.
    #[inline(always)]
    pub(super) fn try_then<O>(
        &self,
        side: Side,
        count: usize,
        mut then: impl FnMut(&mut End<'_, T>) -> O,
    ) -> Result<O, Refusal> {
        match self.try_at_end(side, count, &mut then) {
            Some(Ok(output)) => Ok(output),
            refused => self.try_again(side, count, refused.is_some(), then),
        }
    }

    /// One end alone can miss what the other has only just done. So a refusal counts only after meeting that end: then
    /// either this call sees the other's work, or the other thread sees all that this one did before the call.
    #[inline(never)]
    fn try_again<O>(
        &self,
        side: Side,
        count: usize,
        was_refused: bool,
        mut then: impl FnMut(&mut End<'_, T>) -> O,
    ) -> Result<O, Refusal> {
        let has_met = was_refused && self.rule.0.meet(side.other().end());
        let result = has_met.then(|| self.try_at_end(side, count, &mut then)).flatten();
        result.unwrap_or_else(|| self.try_then_locked(side, count, then))
    }

    #[inline(always)]
    pub(super) fn try_at_end<O>(
        &self,
        side: Side,
        count: usize,
        then: impl FnOnce(&mut End<'_, T>) -> O,
    ) -> Option<Result<O, Refusal>> {
        self.at_end(
            side,
            #[inline(always)]
            |end| if end.try_wait(count) { Ok(then(end)) } else { Err(Refusal::WouldWait) },
        )
    }

    /// After a refusal: if the other end is in use at this moment, lets it get ahead and tries once more. Freezing would stop
    /// it, and following closely would pull away each cache line that it writes. A lone thread never pauses here.
    #[inline]
    pub(super) fn try_behind<O>(
        &self,
        side: Side,
        count: usize,
        then: impl FnOnce(&mut End<'_, T>) -> O,
    ) -> Option<O> {
        self.rule.0.is_held(side.other().end()).then(|| Backoff::new().pause())?;
        self.try_at_end(side, count, then)?.ok()
    }

    #[inline]
    fn try_then_locked<O>(
        &self,
        side: Side,
        count: usize,
        mut then: impl FnMut(&mut End<'_, T>) -> O,
    ) -> Result<O, Refusal> {
        self.with(|state, lines| {
            // It may have thawed meanwhile. Freezing it again would send others to the lock, who would do the same.
            let is_thawed = !self.rule.0.is_frozen_by(&state.key);
            if let Some(Some(Ok(output))) =
                is_thawed.then(|| self.try_at_end(side, count, &mut then))
            {
                return Ok(output);
            }
            self.rule.frozen(state, lines, |buffer| {
                buffer.try_wait(side, count).map(|()| buffer.go_on(side, then))
            })
        })
    }

    /// Fills a reserved slot or frees it. Returns a message that no receiver is left to get.
    pub(super) fn end_reservation(&self, mut message: Option<T>) -> Option<T> {
        let has_message = message.is_some();
        let mut fill = |tail: &mut End<'_, T>| tail.fill_reserved(unsent(&mut message));
        let is_filled = has_message
            && self
                .at_end(Side::Empty, &mut fill)
                .or_else(|| {
                    self.locked(|buffer| {
                        (buffer.receivers > 0).then(|| buffer.go_on(Side::Empty, fill))
                    })
                })
                .map(wake)
                .is_some();
        if !is_filled {
            self.unreserve(1);
        }
        message
    }

    pub(super) fn unreserve(&self, slots: usize) {
        if self.rule.0.with_end(Side::Empty.end(), |tail| tail.unreserve(slots)).is_none() {
            self.undo(|buffer| buffer.unreserve(slots));
        }
    }

    /// The body of every future: waits on `side`, and runs `then` once, with that end. `None` means closed.
    #[inline(always)]
    pub(super) fn poll_then<H, O>(
        waiter: Pin<&mut ChannelWaiter<H, T>>,
        cx: &Context<'_>,
        channel: impl Fn(&H) -> &Self,
        side: Side,
        count: usize,
        mut then: impl FnMut(&mut End<'_, T>) -> O,
    ) -> Poll<Option<O>> {
        spend_budget(
            cx,
            #[inline(always)]
            move |budget| {
                if budget == Budget::Spent {
                    // No message moves before the yield, so a future that is dropped there has only a count to return.
                    _ = match side {
                        Side::Empty => Self::poll_in_line::<true, H>(waiter, cx, channel, count),
                        Side::Full => Self::poll_in_line::<false, H>(waiter, cx, channel, count),
                    };
                    return Poll::Pending;
                }
                let mut has_tried = waiter.has_joined();
                if !has_tried {
                    match channel(waiter.handle()).try_at_end(
                        side,
                        count,
                        #[inline(always)]
                        |end| then(end),
                    ) {
                        Some(Ok(output)) => return Poll::Ready(Some(output)),
                        refused => has_tried = refused.is_some(),
                    }
                }
                let rest = match side {
                    Side::Empty => Self::poll_locked::<true, H, O>,
                    Side::Full => Self::poll_locked::<false, H, O>,
                };
                rest(waiter, cx, channel, count, has_tried, then)
            },
        )
    }

    /// Joins the senders' or the receivers' line, unless the waiter has, and waits for the verdict. A grant stays with the waiter.
    #[inline(always)]
    fn poll_in_line<const SENDS: bool, H>(
        waiter: Pin<&mut ChannelWaiter<H, T>>,
        cx: &Context<'_>,
        channel: impl Fn(&H) -> &Self,
        count: usize,
    ) -> Poll<Verdict> {
        waiter.poll(cx, channel, |rule, state, lines| {
            let side = if SENDS { Side::Empty } else { Side::Full };
            let verdict = match rule.frozen(state, lines, |buffer| buffer.try_wait(side, count)) {
                Ok(()) => Some(Verdict::Granted),
                Err(Refusal::Closed) => Some(Verdict::Dismissed),
                Err(Refusal::WouldWait) => None,
            };
            Arrival { line: side as u8, request: count, verdict }
        })
    }

    /// Waits in the senders' line until a slot is free or the channel is closed, and takes nothing.
    pub(super) fn poll_room<H>(
        waiter: Pin<&mut ChannelWaiter<H, T>>,
        cx: &Context<'_>,
        channel: impl Fn(&H) -> &Self,
    ) -> Poll<Verdict> {
        waiter.poll(cx, channel, |rule, state, lines| {
            let is_over = rule
                .frozen(state, lines, |buffer| *buffer.closed || buffer.slots_for_newcomers() > 0);
            Arrival {
                line: Side::Empty as u8,
                request: 0,
                verdict: is_over.then_some(Verdict::Dismissed),
            }
        })
    }

    /// The side is a constant, so that each copy is as short as if it had been inlined.
    #[cold]
    #[inline(never)]
    fn poll_locked<const SENDS: bool, H, O>(
        mut waiter: Pin<&mut ChannelWaiter<H, T>>,
        cx: &Context<'_>,
        channel: impl Fn(&H) -> &Self,
        count: usize,
        has_tried: bool,
        mut then: impl FnMut(&mut End<'_, T>) -> O,
    ) -> Poll<Option<O>> {
        let side = if SENDS { Side::Empty } else { Side::Full };
        if has_tried && !waiter.has_joined() {
            if let Some(output) = channel(waiter.handle()).try_behind(side, count, &mut then) {
                return Poll::Ready(Some(output));
            }
        }
        // Joining the line tries too, so a visit to the lock can be spared if the count was 0 at the last one.
        if !has_tried && !channel(waiter.handle()).rule.0.hint(side.end()) {
            match channel(waiter.handle()).try_then_locked(side, count, &mut then) {
                Err(Refusal::WouldWait) => {}
                result => return Poll::Ready(result.ok()),
            }
        }
        let verdict = ready!(Self::poll_in_line::<SENDS, H>(waiter.as_mut(), cx, &channel, count));
        waiter.as_mut().accept();
        if verdict == Verdict::Dismissed {
            return Poll::Ready(None);
        }
        let channel = channel(waiter.handle());
        let output = channel.at_end(side, &mut then).or_else(|| {
            // A close also fails a sender that was granted a slot but had not looked yet.
            channel.locked(|buffer| (!SENDS || !*buffer.closed).then(|| buffer.go_on(side, then)))
        });
        if output.is_none() {
            channel.undo(|buffer| buffer.give_back(side, count));
        }
        Poll::Ready(output)
    }
}

#[cfg(all(test, feature = "std", not(baton_loom)))]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    #[test]
    fn once_nobody_waits_both_ends_go_on_while_the_lock_is_held() {
        let (sender, receiver) = crate::channel::bounded(4);
        // Growing freezes the ring, and so does `len`.
        sender.try_send(1).unwrap();
        assert_eq!(sender.len(), 1);
        sender.try_send(2).unwrap();
        let (channel, (report, result)) = (std::sync::Arc::clone(&sender.0), mpsc::channel());
        let outcome = channel.with(|_, _| {
            std::thread::spawn(move || {
                sender.try_reserve().unwrap().send(3);
                let sent = sender.try_send(4);
                report.send((sent, [(); 5].map(|()| receiver.try_recv().ok())))
            });
            result.recv_timeout(Duration::from_secs(60))
        });
        assert_eq!(outcome, Ok((Ok(()), [Some(1), Some(2), Some(3), Some(4), None])));
    }
}

/// The message stays with the caller until it has a slot, so it is never dropped while an end is held.
#[inline]
pub(super) fn unsent<T>(message: &mut Option<T>) -> T {
    message.take().expect("a message is sent or returned once")
}
