//! The bounded buffer: `empty` counts free slots and `full` counts messages.
//!
//! Both are the semaphore's [`Count`] with a line of its own. They share one lock with the messages,
//! so a send or a receive that does not wait costs one visit to one lock.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::marker::PhantomData;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use crate::semaphore::Count;
use crate::sys::spend_budget;
use crate::wait::{Arrival, Lines, Monitor, Rule, Verdict, Waiter};

/// The two semaphores, each the index of its line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Empty,
    Full,
}

/// The line of those who wait for the channel to close.
pub(super) const WATCHERS: u8 = 2;
const LINES: usize = 3;

pub(super) type Channel<T> = Monitor<Bounded<T>, LINES>;
pub(super) type ChannelWaiter<H, T> = Waiter<H, Bounded<T>, LINES>;

pub(super) enum Refusal {
    WouldWait,
    Closed,
}

/// The channel's rule.
pub(super) struct Bounded<T> {
    pub(super) capacity: usize,
    messages: PhantomData<fn(T) -> T>,
}

/// A waiter is granted a count, never a message, and moves the message itself when it is next polled.
/// So cancelling it has nothing to undo but the count, and messages keep their order.
pub(super) struct State<T> {
    pub(super) messages: VecDeque<T>,
    pub(super) empty: Count,
    full: Count,
    pub(super) closed: bool,
    /// Slots held by permits, which may still be filled after a close.
    reserved: usize,
    pub(super) senders: usize,
    pub(super) receivers: usize,
}

impl<T> Rule<LINES> for Bounded<T> {
    type State = State<T>;
    /// How many slots. A receiver waits for one message.
    type Request = usize;

    fn after_withdrawal(&self, state: &mut State<T>, lines: Lines<'_, usize, LINES>) {
        Buffer { state, lines }.signal(Side::Empty, 0);
    }

    fn return_grant(channel: &Channel<T>, line: usize, count: usize) {
        channel.locked(|buffer| {
            buffer
                .signal(if line == Side::Empty as usize { Side::Empty } else { Side::Full }, count)
        });
    }
}

/// The channel, under its lock.
pub(super) struct Buffer<'s, 'l, T> {
    pub(super) state: &'s mut State<T>,
    lines: Lines<'l, usize, LINES>,
}

impl<T> Buffer<'_, '_, T> {
    /// The textbook's `wait`, if it would not block. Every receiver waits for one count, so there a free count
    /// means an empty line.
    #[inline]
    fn try_wait(&mut self, side: Side, count: usize) -> Result<(), Refusal> {
        let taken = match side {
            Side::Empty if self.state.closed => false,
            Side::Empty => count <= self.slots_for_newcomers() && self.state.empty.try_take(count),
            Side::Full => self.state.full.try_take(count),
        };
        match side {
            _ if taken => Ok(()),
            Side::Empty if self.state.closed => Err(Refusal::Closed),
            Side::Full if self.is_drained() => Err(Refusal::Closed),
            _ => Err(Refusal::WouldWait),
        }
    }

    /// While a sender waits, the free slots are being saved up for it.
    #[inline]
    pub(super) fn slots_for_newcomers(&self) -> usize {
        if self.lines[Side::Empty as usize].is_empty() { self.state.empty.free() } else { 0 }
    }

    /// The textbook's `signal`.
    #[inline]
    fn signal(&mut self, side: Side, count: usize) {
        let semaphore = match side {
            Side::Empty => &mut self.state.empty,
            Side::Full => &mut self.state.full,
        };
        semaphore.signal(count, &mut self.lines[side as usize]);
    }

    /// After a wait on `empty`.
    #[inline]
    pub(super) fn put(&mut self, message: T) {
        self.state.messages.push_back(message);
        self.signal(Side::Full, 1);
    }

    /// After a wait on `full`.
    #[inline]
    pub(super) fn take(&mut self) -> T {
        let message = self.state.messages.pop_front().expect("`full` counts messages");
        self.free_slots(1);
        message
    }

    /// After a wait on `full`: takes that message and any others that nobody waits for, `limit` in all.
    pub(super) fn take_many(&mut self, into: &mut Vec<T>, limit: usize) -> usize {
        let more = self.state.full.free().min(limit - 1);
        self.state.full.reduce(more);
        into.extend(self.state.messages.drain(..=more));
        self.free_slots(more + 1);
        more + 1
    }

    /// After a wait on `empty`: keeps the slots for [`Self::end_reservation`] or [`Self::unreserve`].
    pub(super) fn reserve(&mut self, slots: usize) {
        self.state.reserved += slots;
    }

    pub(super) fn unreserve(&mut self, slots: usize) {
        self.state.reserved -= slots;
        self.free_slots(slots);
    }

    /// Fills a reserved slot or frees it. Returns a message that no receiver is left to get.
    pub(super) fn end_reservation(&mut self, message: Option<T>) -> Option<T> {
        match message {
            Some(message) if self.state.receivers > 0 => {
                self.state.reserved -= 1;
                self.put(message);
                None
            }
            unsent => {
                self.unreserve(1);
                unsent
            }
        }
    }

    pub(super) fn close(&mut self) {
        self.state.closed = true;
        self.lines[Side::Empty as usize].dismiss_all();
        self.lines[usize::from(WATCHERS)].dismiss_all();
        self.end_if_drained();
    }

    /// Once no receiver is left: closes, and returns the messages for dropping outside the lock.
    pub(super) fn abandon(&mut self) -> VecDeque<T> {
        let messages = core::mem::take(&mut self.state.messages);
        self.close();
        self.signal(Side::Empty, messages.len());
        messages
    }

    #[inline]
    fn free_slots(&mut self, count: usize) {
        self.signal(Side::Empty, count);
        self.end_if_drained();
    }

    /// Whether no message can come any more. One that is granted to another receiver still can, if
    /// that receiver is cancelled. Without a sender, a reservation can only be a leaked one.
    #[inline]
    fn is_drained(&self) -> bool {
        let State { closed, messages, reserved, senders, .. } = &*self.state;
        *closed && messages.is_empty() && (*reserved == 0 || *senders == 0)
    }

    #[inline]
    fn end_if_drained(&mut self) {
        if self.is_drained() {
            self.lines[Side::Full as usize].dismiss_all();
        }
    }
}

impl<T> Channel<T> {
    pub(super) fn with_capacity(capacity: usize, messages: VecDeque<T>) -> Self {
        let state = State {
            messages,
            empty: Count::new(capacity),
            full: Count::new(0),
            closed: false,
            reserved: 0,
            senders: 1,
            receivers: 1,
        };
        Self::new(Bounded { capacity, messages: PhantomData }, state)
    }

    #[inline(always)]
    pub(super) fn locked<O>(&self, section: impl FnOnce(&mut Buffer<'_, '_, T>) -> O) -> O {
        self.with(|state, lines| section(&mut Buffer { state, lines }))
    }

    /// Takes `count` of `side` without waiting, and runs `then` in the same locked section.
    #[inline(always)]
    pub(super) fn try_then<O>(
        &self,
        side: Side,
        count: usize,
        then: impl FnOnce(&mut Buffer<'_, '_, T>) -> O,
    ) -> Result<O, Refusal> {
        self.locked(|buffer| buffer.try_wait(side, count).map(|()| then(buffer)))
    }

    /// The body of every future: waits on `side`, and runs `then` once, under the lock. `None` means closed.
    #[inline(always)]
    pub(super) fn poll_then<H, O>(
        waiter: Pin<&mut ChannelWaiter<H, T>>,
        cx: &Context<'_>,
        channel: impl Fn(&H) -> &Self,
        side: Side,
        count: usize,
        mut then: impl FnMut(&mut Buffer<'_, '_, T>) -> O,
    ) -> Poll<Option<O>> {
        spend_budget(
            cx,
            #[inline(always)]
            || {
                if !waiter.has_joined() {
                    match channel(waiter.handle()).try_then(side, count, |buffer| then(buffer)) {
                        Err(Refusal::WouldWait) => {}
                        result => return Poll::Ready(result.ok()),
                    }
                }
                Self::poll_in_line(waiter, cx, channel, side, count, then)
            },
        )
    }

    #[cold]
    fn poll_in_line<H, O>(
        mut waiter: Pin<&mut ChannelWaiter<H, T>>,
        cx: &Context<'_>,
        channel: impl Fn(&H) -> &Self,
        side: Side,
        count: usize,
        then: impl FnOnce(&mut Buffer<'_, '_, T>) -> O,
    ) -> Poll<Option<O>> {
        let verdict = ready!(waiter.as_mut().poll(cx, &channel, |_, state, lines| {
            let verdict = match (Buffer { state, lines }).try_wait(side, count) {
                Ok(()) => Some(Verdict::Granted),
                Err(Refusal::Closed) => Some(Verdict::Dismissed),
                Err(Refusal::WouldWait) => None,
            };
            Arrival { line: side as u8, request: count, verdict }
        }));
        waiter.as_mut().accept();
        if verdict == Verdict::Dismissed {
            return Poll::Ready(None);
        }
        Poll::Ready(channel(waiter.handle()).locked(|buffer| {
            // A close also fails a sender that was granted a slot but had not looked yet.
            if side == Side::Empty && buffer.state.closed {
                buffer.signal(Side::Empty, count);
                return None;
            }
            Some(then(buffer))
        }))
    }
}
