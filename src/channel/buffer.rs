//! The bounded buffer: `empty` counts free slots and `full` counts messages.
//!
//! Both are the semaphore's [`Count`]. `empty` lives at the ring's tail, where senders wait on it, and `full` at its head.
//! A message that passes one end is a signal to the other, which collects those when it runs short. So while the ring
//! is not frozen, a send or a receive holds its own end and nothing else.
//!
//! Waiting takes the channel's lock and freezes the ring. Everyone then comes through the lock, and a signal is
//! collected at once and handed down the line. A closed channel stays frozen.
//!
//! | Rule | Why |
//! |---|---|
//! | Whoever must wait takes the lock and *freezes* both ends. So do closing, resizing and `channel`'s `len`. | Every later call comes through the lock, and one that raises a count serves its line. So no wake-up is lost and nobody overtakes. |
//! | It thaws when the lines are empty and the side that has just gone can go again. | A channel that waits at every other call is not frozen anew each time. |
//! | A grant or a reservation is a count, never a message or a particular slot. | The woken task moves the message itself. So a cancelled send is never delivered, a cancelled receive reorders nothing, and an idle reservation leaves no gap. |
//! | An end collects up to 32 signals at a time. If it finds none while the other end is in use, it pauses once before it waits. | The two then work a few cache lines apart, and not on the same one. A lone thread never finds an end in use. |
//! | A `try_*` is refused only after an exchange on the other end's word. | Otherwise a thread could say that it is idle and find the channel empty, while a sender missed that it was idle. |
//! | The ends learn of each other from the slots, not from each other's positions. | Reading a position takes away the cache line that the other end needs for its next compare-and-swap. |
//! | An end has no sleepers: a freezer spins for it, then yields, then naps. | Giving it back can be a plain store. |
//! | Where the lock is a critical section, the ring stays frozen. | An interrupt handler could not wait for an end. |
//! | Each end publishes how many messages have passed it. | For `mpsc`, `len` is two loads, and `capacity` takes only the tail. |
//! | When at most an eighth of the slots are full, the ring shrinks until half are. | Memory follows the backlog, and the copying is amortised O(1). |

use alloc::vec::Vec;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::task::Waker;

use crate::diagnostics::{Claim, Kind, Primitive};
use crate::ring::{Both, Held, Key, Messages, Ring, Which};
use crate::semaphore::Count;
use crate::wait::{Lines, Monitor, Rule, Waiter};

/// The two semaphores, each the index of its line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Empty,
    Full,
}

impl Side {
    #[inline(always)]
    pub(super) fn end(self) -> Which {
        if self == Self::Empty { Which::Tail } else { Which::Head }
    }

    #[inline(always)]
    pub(super) fn other(self) -> Self {
        if self == Self::Empty { Self::Full } else { Self::Empty }
    }
}

/// The line of those who wait for the channel to close.
pub(super) const WATCHERS: u8 = 2;
const LINES: usize = 3;

/// Signals that an end collects at a time, so that a long backlog does not keep it held.
pub(super) const MOST_COLLECTED: usize = 32;

pub(super) type Channel<T> = Monitor<Bounded<T>, LINES>;
pub(super) type ChannelWaiter<H, T> = Waiter<H, Bounded<T>, LINES>;

pub(super) enum Refusal {
    WouldWait,
    Closed,
}

/// The channel's rule.
pub(super) struct Bounded<T>(pub(super) Ring<T, Counts>);

/// A waiter is granted a count, never a message, and moves the message itself when it is next polled.
/// So cancelling it has nothing to undo but the count, and messages keep their order.
pub(super) struct Counts {
    /// `empty` or `full`, less the signals that have not been collected.
    semaphore: Count,
    /// At the tail: the waker of a [sole receiver](super::sole) that found nothing. It waits here, and not in a line.
    pub(super) receiver: Option<Waker>,
    /// At the tail: slots held by permits, which may still be filled after a close.
    reserved: usize,
}

pub(super) struct State {
    pub(super) key: Key,
    /// The ring has a copy for those without the lock, whose store (`Release`) pairs with their loads (`Acquire`).
    pub(super) closed: bool,
    pub(super) senders: usize,
    pub(super) receivers: usize,
}

impl<T> Rule<LINES> for Bounded<T> {
    type State = State;
    /// How many slots. A receiver waits for one message.
    type Request = usize;

    fn after_withdrawal(&self, state: &mut State, lines: Lines<'_, usize, LINES>) {
        if !lines[Side::Empty as usize].is_empty() {
            self.frozen(state, lines, |buffer| buffer.signal(Side::Empty));
        }
    }

    fn return_grant(channel: &Channel<T>, line: usize, count: usize) {
        let side = if line == Side::Empty as usize { Side::Empty } else { Side::Full };
        channel.undo(|buffer| buffer.give_back(side, count));
    }

    /// A waiter that asks for nothing, such as one for a close, is no stall.
    fn claim(line: usize, count: usize) -> Option<Claim> {
        let claim = if line == Side::Empty as usize { Claim::Slots(count) } else { Claim::Message };
        (count > 0).then_some(claim)
    }
}

/// One end of the ring, with its semaphore.
pub(super) type End<'a, T> = Held<'a, T, Counts>;

impl<T> End<'_, T> {
    /// Collects up to [`MOST_COLLECTED`] of the signals that have come, and says whether there were any. The slots'
    /// cache misses overlap, where one at a time each would wait behind a compare-and-swap.
    #[inline(always)]
    fn collect(&mut self) -> bool {
        let signals = (0..MOST_COLLECTED).take_while(|_| self.look()).count();
        self.state().semaphore.add(signals);
        signals > 0
    }

    /// The textbook's `wait`, if it would not block, and nobody is in line.
    #[inline(always)]
    pub(super) fn try_wait(&mut self, count: usize) -> bool {
        while !self.state().semaphore.try_take(count) {
            if !self.collect() {
                return false;
            }
        }
        true
    }

    /// At the tail: whether the next message needs more slots than the ring has so far.
    #[inline(always)]
    pub(super) fn must_grow(&mut self) -> bool {
        self.is_cramped() && !self.collect()
    }

    /// At the tail: the free count, with the signals that it has not collected.
    #[inline]
    pub(super) fn free(&mut self) -> usize {
        self.state().semaphore.free() + (self.known() - self.len())
    }

    /// After a wait on `empty`: fills a slot. The caller wakes the result once it has let go of the end and the lock.
    #[inline(always)]
    #[must_use]
    pub(super) fn fill(&mut self, message: T) -> Option<Waker> {
        self.push(message);
        // Unlike `take`, this stores nothing when there is no waker.
        self.state().receiver.take_if(|_| true)
    }

    /// After a wait on `full`: takes that message and any others that nobody waits for, `limit` in all.
    pub(super) fn pop_many(&mut self, into: &mut Vec<T>, limit: usize) -> usize {
        let count = 1 + (1..limit).take_while(|_| self.try_wait(1)).count();
        into.extend((0..count).map(|_| self.pop()));
        count
    }

    /// After a wait on `empty`: keeps the slots for [`Self::fill_reserved`] or [`Self::unreserve`].
    #[inline]
    pub(super) fn reserve(&mut self, slots: usize) {
        self.state().reserved += slots;
    }

    #[inline]
    pub(super) fn fill_reserved(&mut self, message: T) -> Option<Waker> {
        self.state().reserved -= 1;
        self.fill(message)
    }

    #[inline]
    pub(super) fn unreserve(&mut self, slots: usize) {
        self.state().reserved -= slots;
        self.give_back(slots);
    }

    /// Undoes a wait.
    #[inline]
    pub(super) fn give_back(&mut self, count: usize) {
        self.state().semaphore.add(count);
    }
}

/// The channel, under its lock and frozen. Between its methods, every signal has been collected and handed down its line.
pub(super) struct Buffer<'s, 'r, 'l, T> {
    rule: &'s Bounded<T>,
    pub(super) ring: &'s mut Both<'r, T, Counts>,
    lines: Lines<'l, usize, LINES>,
    pub(super) closed: &'s mut bool,
    senders: usize,
    pub(super) receivers: usize,
}

impl<T> Bounded<T> {
    /// Under the lock: runs `section` on the frozen ring.
    #[inline(always)]
    pub(super) fn frozen<O>(
        &self,
        state: &mut State,
        lines: Lines<'_, usize, LINES>,
        section: impl FnOnce(&mut Buffer<'_, '_, '_, T>) -> O,
    ) -> O {
        let State { ref mut key, ref mut closed, senders, receivers } = *state;
        let was_thawed = !self.0.is_frozen_by(key);
        self.0.with_both(
            key,
            #[inline(always)]
            |ring| {
                let mut buffer = Buffer { rule: self, ring, lines, closed, senders, receivers };
                if was_thawed {
                    buffer.catch_up(Side::Empty);
                    buffer.catch_up(Side::Full);
                }
                section(&mut buffer)
            },
        )
    }
}

impl<T> Buffer<'_, '_, '_, T> {
    #[inline(always)]
    pub(super) fn end(&mut self, side: Side) -> End<'_, T> {
        self.ring.end(side.end())
    }

    /// The textbook's `wait`, if it would not block. Every receiver waits for one count, so there a free count
    /// means an empty line.
    #[inline(always)]
    pub(super) fn try_wait(&mut self, side: Side, count: usize) -> Result<(), Refusal> {
        let may_try = match side {
            Side::Empty if *self.closed => return Err(Refusal::Closed),
            Side::Empty => count == 0 || self.lines[Side::Empty as usize].is_empty(),
            Side::Full => true,
        };
        match side {
            _ if may_try && self.end(side).state().semaphore.try_take(count) => Ok(()),
            Side::Full if self.is_drained() => Err(Refusal::Closed),
            _ => Err(Refusal::WouldWait),
        }
    }

    /// Runs `then` with what a wait on `side` has won, and signals the other side.
    ///
    /// It thaws the ring if nobody is left waiting and `side`, which is likely to be back, could go again. So a channel
    /// of capacity 1, where every other call waits, is not frozen anew for each.
    #[inline(always)]
    pub(super) fn go_on<O>(&mut self, side: Side, then: impl FnOnce(&mut End<'_, T>) -> O) -> O {
        if side == Side::Empty && self.end(side).must_grow() {
            self.ring.grow();
        }
        let output = then(&mut self.end(side));
        self.signal(side.other());
        if self.hint(side) > 0
            && !*self.closed
            && self.lines[..2].iter().all(|line| line.is_empty())
        {
            self.ring.thaw();
        }
        output
    }

    /// Undoes a wait.
    pub(super) fn give_back(&mut self, side: Side, count: usize) {
        self.end(side).give_back(count);
        self.signal(side);
    }

    pub(super) fn unreserve(&mut self, slots: usize) {
        self.end(Side::Empty).unreserve(slots);
        self.signal(Side::Empty);
    }

    /// The textbook's `signal`, for whatever has passed the other end: passes the batons down the line of `side`.
    #[inline(always)]
    fn signal(&mut self, side: Side) {
        let signals = self.ring.catch_up(side.end());
        let mut end = self.ring.end(side.end());
        end.state().semaphore.signal(signals, &mut self.lines[side as usize]);
        self.hint(side);
        self.end_if_drained();
    }

    /// On freezing, when nobody waits: collects every signal that the end of `side` has not looked for.
    #[inline(always)]
    fn catch_up(&mut self, side: Side) {
        let signals = self.ring.catch_up(side.end());
        self.end(side).state().semaphore.add(signals);
        self.hint(side);
    }

    /// Returns the free count of `side`, and hints at its end whether that is none.
    #[inline(always)]
    fn hint(&mut self, side: Side) -> usize {
        let free = self.end(side).state().semaphore.free();
        self.ring.set_hint(side.end(), free == 0);
        free
    }

    #[inline(always)]
    fn end_if_drained(&mut self) {
        if self.is_drained() {
            self.lines[Side::Full as usize].dismiss_all();
        }
    }

    #[inline(always)]
    pub(super) fn len(&mut self) -> usize {
        self.ring.len()
    }

    /// While a sender waits, the free slots are being saved up for it.
    pub(super) fn slots_for_newcomers(&mut self) -> usize {
        let free = self.end(Side::Empty).state().semaphore.free();
        if self.lines[Side::Empty as usize].is_empty() { free } else { 0 }
    }

    pub(super) fn close(&mut self) {
        *self.closed = true;
        self.rule.0.is_closed.store(true, Release);
        self.lines[Side::Empty as usize].dismiss_all();
        self.lines[usize::from(WATCHERS)].dismiss_all();
        self.end_if_drained();
    }

    /// [`Self::close`] for a sole receiver. A sender that has some of its slots is granted the rest as a debt, so that it
    /// counts in [`Self::is_finished`].
    pub(super) fn close_for_sole_receiver(&mut self) {
        let (mut tail, [senders, ..]) = (self.ring.end(Which::Tail), &mut self.lines);
        let empty = &mut tail.state().semaphore;
        if let Some(request) = senders.front().filter(|_| empty.free() > 0) {
            empty.reduce(request);
            senders.grant_front();
        }
        self.close();
    }

    /// Once no receiver is left: closes, and returns the messages for dropping outside the lock.
    pub(super) fn abandon(&mut self) -> Messages<T> {
        self.close();
        let (messages, freed) = self.ring.take_all();
        self.give_back(Side::Empty, freed);
        messages
    }

    /// [`Self::is_drained`] for a sole receiver. As in tokio, it also waits for a sender that was granted a slot to fail.
    pub(super) fn is_finished(&mut self) -> bool {
        self.is_drained()
            && (self.senders == 0 || self.slots_for_newcomers() == self.rule.0.capacity)
    }

    /// The waker of a sole receiver, if no message can come for it any more.
    pub(super) fn finished_receiver(&mut self) -> Option<Waker> {
        self.is_finished().then(|| self.end(Side::Empty).state().receiver.take())?
    }

    /// Whether no message can come any more. One that is granted to another receiver still can, if
    /// that receiver is cancelled. Without a sender, a reservation can only be a leaked one.
    #[inline(always)]
    fn is_drained(&mut self) -> bool {
        *self.closed
            && self.len() == 0
            && (self.senders == 0 || self.end(Side::Empty).state().reserved == 0)
    }
}

impl<T> Channel<T> {
    #[track_caller]
    pub(super) fn with_capacity(capacity: usize, allocated: usize) -> Self {
        let counts = [capacity, 0].map(|count| Counts {
            semaphore: Count::new(count),
            receiver: None,
            reserved: 0,
        });
        let state = State { key: Key::default(), closed: false, senders: 1, receivers: 1 };
        Self::new(
            Primitive::new(Kind::Channel, capacity),
            Bounded(Ring::new(capacity, allocated, counts)),
            state,
        )
    }

    pub(super) fn capacity(&self) -> usize {
        self.rule.0.capacity
    }

    pub(super) fn is_closed(&self) -> bool {
        self.rule.0.is_closed.load(Acquire)
    }
}
