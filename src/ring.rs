//! A ring of messages whose two ends are held apart, so that a writer and a reader share no lock.
//!
//! A thread takes an end with one compare-and-swap, and gives it back with a store. It learns of the other end's
//! progress from a flag in each slot, so while both can go they share only the cache lines that carry messages.
//! A [`Key`] *freezes* the ring: it takes both ends and keeps them, between its uses too, until it thaws them.
//!
//! # Why the accesses are sound
//!
//! 1. **An end has one holder**, who alone uses its cursor. Taking it (`Acquire`) pairs with giving it back (`Release`).
//! 2. **The slots from the head to the tail are full, and no others.** The tail's `len` is never too low and the head's
//!    never too high. An end sets or clears a slot's flag (`Release`) after using it, and the other reads that with `Acquire`.
//! 3. **The slots are replaced only by the holder of both ends.**

use alloc::boxed::Box;
use core::mem::{self, MaybeUninit};
use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::sys::atomic::{AtomicBool, AtomicUsize};
use crate::sys::{Backoff, LOCK_MASKS_INTERRUPTS, UnsafeCell, retry_until};

/// An end's word is one of these, or the address of the key that has frozen it.
const FREE: usize = 0;
const HELD: usize = 1;

/// A bit that the key's holder may add to a frozen word: see [`Ring::hint`].
const HINT: usize = 2;

/// The slots that a ring gets for its first message. Loom gets 1, so that small models reach the growth.
const FIRST_SLOTS: usize = if cfg!(baton_loom) { 1 } else { 4 };

/// Messages go in at the tail and come out at the head.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Which {
    Tail,
    Head,
}

/// Each end also guards an `S` for its user. Dropping the ring leaks any messages: see [`Both::take_all`].
///
/// `repr(C)` keeps the ends two cache lines apart, since processors fetch lines in pairs.
#[repr(C)]
pub(crate) struct Ring<T, S> {
    tail: End<S>,
    slots: UnsafeCell<Slots<T>>,
    /// The most slots that it grows to.
    pub(crate) capacity: usize,
    /// For its user. It is here because this cache line is hardly ever written.
    pub(crate) is_closed: AtomicBool,
    head: End<S>,
}

// SAFETY: a message or an `S` is reached by one thread at a time (invariants 1 and 2), so it is only ever sent.
unsafe impl<T: Send, S: Send> Sync for Ring<T, S> {}

// A panic leaves every cursor and slot as the invariants say.
impl<T, S> core::panic::UnwindSafe for Ring<T, S> {}
impl<T, S> core::panic::RefUnwindSafe for Ring<T, S> {}

/// The right to freeze a ring. It is known by its address, which no two keys in use share, and which is a multiple of 4 and not 0.
/// So it must not move while it has a ring frozen, or nobody could thaw that.
#[derive(Default)]
#[repr(align(4))]
pub(crate) struct Key {
    _has_a_size: u8,
}

impl Key {
    #[inline]
    fn word(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

impl<T, S> Ring<T, S> {
    pub(crate) fn new(capacity: usize, slots: usize, [tail, head]: [S; 2]) -> Self {
        let end = |state| End {
            word: AtomicUsize::new(FREE),
            passed: 0.into(),
            cursor: UnsafeCell::new(Cursor { index: 0, len: 0, state }),
        };
        Self {
            tail: end(tail),
            slots: UnsafeCell::new(Slots::new(slots)),
            capacity,
            is_closed: AtomicBool::new(false),
            head: end(head),
        }
    }

    /// Runs `section` with one end, unless the ring is frozen or that end stays held for long. If the lock is a critical
    /// section it never does, since an interrupt handler could not wait for an end that the code under it holds.
    #[inline(always)]
    pub(crate) fn with_end<O>(
        &self,
        which: Which,
        section: impl FnOnce(&mut Held<'_, T, S>) -> O,
    ) -> Option<O> {
        let end = self.end(which);
        if LOCK_MASKS_INTERRUPTS || !end.take_unless_frozen() {
            return None;
        }
        let _give_back = GiveBack(end);
        Some(section(&mut Held { ring: self, which }))
    }

    /// Whether a thread is using that end just now. It orders nothing.
    #[inline]
    pub(crate) fn is_held(&self, which: Which) -> bool {
        self.end(which).word.load(Relaxed) == HELD
    }

    /// The number of messages, without holding either end. It is exact for a caller that knows that nobody is popping.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        let gone = self.head.passed.load(Acquire);
        self.tail.passed.load(Acquire).wrapping_sub(gone)
    }

    /// Orders this thread with the users of an end as taking it would, but holds none of them up. `false` if it is frozen.
    pub(crate) fn meet(&self, which: Which) -> bool {
        let mut found = Err(HELD);
        retry_until(|| {
            found = self.end(which).word.compare_exchange(FREE, FREE, AcqRel, Relaxed);
            found != Err(HELD)
        });
        found.is_ok()
    }

    /// Freezes the ring, if `key` has not already, and runs `section` with both ends.
    #[inline(always)]
    pub(crate) fn with_both<O>(
        &self,
        key: &mut Key,
        section: impl FnOnce(&mut Both<'_, T, S>) -> O,
    ) -> O {
        if !self.is_frozen_by(key) {
            self.freeze(key);
        }
        let mut both = Both { ring: self, key: key.word(), thaws: false };
        let output = section(&mut both);
        if both.thaws {
            drop([GiveBack(&self.head), GiveBack(&self.tail)]);
        }
        output
    }

    /// The answer cannot be stale, since only the key's holder puts its address in a word or takes it out.
    #[inline]
    pub(crate) fn is_frozen_by(&self, key: &Key) -> bool {
        self.head.word.load(Relaxed) & !HINT == key.word()
    }

    /// What [`Both::set_hint`] was last told of that end since it was frozen, or an older value. It orders nothing.
    #[inline]
    pub(crate) fn hint(&self, which: Which) -> bool {
        self.end(which).word.load(Relaxed) & HINT != 0
    }

    #[inline(never)]
    fn freeze(&self, key: &Key) {
        for end in [&self.tail, &self.head] {
            retry_until(|| end.try_take(key.word()).is_ok());
        }
    }

    #[inline(always)]
    fn end(&self, which: Which) -> &End<S> {
        if which == Which::Tail { &self.tail } else { &self.head }
    }
}

/// With the channel's state it fills one cache line exactly.
#[cfg_attr(not(target_os = "none"), repr(align(64)))]
struct End<S> {
    word: AtomicUsize,
    /// How many have passed this end. It wraps. The end's holder stores it (`Release`) before the slot's flag, so whoever
    /// loads it (`Acquire`) never finds the head ahead of the tail.
    passed: AtomicUsize,
    cursor: UnsafeCell<Cursor<S>>,
}

struct Cursor<S> {
    /// The next slot that this end uses.
    index: usize,
    /// The messages in the ring, as far as this end knows.
    len: usize,
    state: S,
}

impl<S> End<S> {
    /// The error is the word that was in the way.
    #[inline(always)]
    fn try_take(&self, holder: usize) -> Result<usize, usize> {
        // Looking first only spares a write that would fail. Loom skips it, as each stale value would be one more schedule.
        match if cfg!(baton_loom) { FREE } else { self.word.load(Relaxed) } {
            FREE => self.word.compare_exchange(FREE, holder, Acquire, Relaxed),
            word => Err(word),
        }
    }

    /// Only for its holder.
    #[inline(always)]
    fn count_one(&self) {
        self.passed.store(self.passed.load(Relaxed).wrapping_add(1), Release);
    }

    #[inline(always)]
    fn take_unless_frozen(&self) -> bool {
        self.try_take(HELD).map_or_else(|word| word == HELD && self.take_contended(), |_| true)
    }

    #[cold]
    fn take_contended(&self) -> bool {
        let mut backoff = Backoff::new();
        while backoff.pause() {
            match self.try_take(HELD) {
                Err(HELD) => {}
                result => return result.is_ok(),
            }
        }
        false
    }
}

struct GiveBack<'a, S>(&'a End<S>);

impl<S> Drop for GiveBack<'_, S> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.word.store(FREE, Release);
    }
}

/// One end of a ring. It exists only while that end is held, and there is one at a time.
pub(crate) struct Held<'a, T, S> {
    ring: &'a Ring<T, S>,
    which: Which,
}

impl<T, S> Held<'_, T, S> {
    #[inline(always)]
    fn parts(&mut self) -> (&mut Cursor<S>, &Slots<T>) {
        let Self { ring, which } = *self;
        // SAFETY: invariants 1 and 3. The borrows end before the end is given back, or the slots are replaced.
        unsafe { (&mut *ring.end(which).cursor.with_mut(|at| at), &*ring.slots.with(|at| at)) }
    }

    #[inline(always)]
    pub(crate) fn state(&mut self) -> &mut S {
        &mut self.parts().0.state
    }

    /// The messages in the ring, as far as this end knows.
    #[inline(always)]
    pub(crate) fn known(&mut self) -> usize {
        self.parts().0.len
    }

    /// [`Ring::len`].
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.ring.len()
    }

    /// The slots that the ring has now.
    #[inline(always)]
    pub(crate) fn slots(&mut self) -> usize {
        self.parts().1.0.len()
    }

    /// Whether one more message has passed the other end than this one knew. If so, it now knows.
    #[inline(always)]
    pub(crate) fn look(&mut self) -> bool {
        let which = self.which;
        let (Cursor { index, len, .. }, slots) = self.parts();
        let is_full = |ahead| slots.0[slots.wrap(*index + ahead)].is_full.load(Acquire);
        match which {
            Which::Tail if *len > 0 && !is_full(slots.0.len() - *len) => *len -= 1,
            Which::Head if *len < slots.0.len() && is_full(*len) => *len += 1,
            _ => return false,
        }
        true
    }

    /// At the tail: whether every slot is full, as far as it knows, and there could be more.
    #[inline(always)]
    pub(crate) fn is_cramped(&mut self) -> bool {
        let capacity = self.ring.capacity;
        let (cursor, slots) = self.parts();
        cursor.len == slots.0.len() && cursor.len < capacity
    }

    /// # Panics
    /// Unless this is the tail, and it knows of a free slot.
    #[inline(always)]
    pub(crate) fn push(&mut self, message: T) {
        let (which, end) = (self.which, &self.ring.tail);
        let (cursor, slots) = self.parts();
        assert!(which == Which::Tail && cursor.len < slots.0.len(), "no slot is free");
        cursor.len += 1;
        end.count_one();
        // SAFETY: the slot at the tail is empty, and the head is done with it (invariant 2).
        unsafe { slots.write(&mut cursor.index, message) };
    }

    /// # Panics
    /// Unless this is the head, and it knows of a message.
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> T {
        let (which, end) = (self.which, &self.ring.head);
        let (cursor, slots) = self.parts();
        assert!(which == Which::Head && cursor.len > 0, "no message is queued");
        cursor.len -= 1;
        end.count_one();
        // SAFETY: the slot at the head is full, and the tail is done with it (invariant 2).
        unsafe { slots.read(&mut cursor.index) }
    }
}

/// A frozen ring.
pub(crate) struct Both<'a, T, S> {
    ring: &'a Ring<T, S>,
    key: usize,
    thaws: bool,
}

impl<T, S> Both<'_, T, S> {
    #[inline(always)]
    pub(crate) fn end(&mut self, which: Which) -> Held<'_, T, S> {
        Held { ring: self.ring, which }
    }

    #[inline(always)]
    pub(crate) fn len(&mut self) -> usize {
        self.ring.len()
    }

    /// How many times [`Held::look`] would have said yes at that end, which now knows of them all.
    #[inline(always)]
    pub(crate) fn catch_up(&mut self, which: Which) -> usize {
        let len = self.len();
        mem::replace(&mut self.end(which).parts().0.len, len).abs_diff(len)
    }

    #[inline(always)]
    pub(crate) fn set_hint(&mut self, which: Which, hint: bool) {
        self.ring.end(which).word.store(if hint { self.key | HINT } else { self.key }, Relaxed);
    }

    /// Gives both ends back when the section is over, if [`Ring::with_end`] could use them.
    #[inline]
    pub(crate) fn thaw(&mut self) {
        self.thaws = !LOCK_MASKS_INTERRUPTS;
    }

    /// Doubles the slots, up to the capacity.
    #[cold]
    pub(crate) fn grow(&mut self) {
        let slots = self.end(Which::Tail).slots();
        self.resize((2 * slots).max(FIRST_SLOTS).min(self.ring.capacity).max(slots));
    }

    /// Moves the messages to that many new slots, or to as many as the tail knows of. Returns the former slots, empty.
    pub(crate) fn resize(&mut self, slots: usize) -> Messages<T> {
        let known = self.end(Which::Tail).known();
        let mut messages = self.replace_slots(slots.max(known));
        let mut tail = self.end(Which::Tail);
        let (cursor, slots) = tail.parts();
        // SAFETY: both ends are held, and the new slots are empty and enough (invariant 2).
        messages.by_ref().for_each(|message| unsafe { slots.write(&mut cursor.index, message) });
        messages
    }

    /// Takes the messages out, and their slots with them. Returns also what the tail had to catch up on then.
    pub(crate) fn take_all(&mut self) -> (Messages<T>, usize) {
        let messages = self.replace_slots(0);
        self.ring.head.passed.store(self.ring.tail.passed.load(Relaxed), Release);
        self.catch_up(Which::Head);
        (messages, self.catch_up(Which::Tail))
    }

    /// Leaves both ends at the first of `len` empty slots. The caller restores invariant 2 before anything can panic.
    fn replace_slots(&mut self, len: usize) -> Messages<T> {
        let (new, left) = (Slots::new(len), self.len());
        let [_, index] =
            [Which::Tail, Which::Head].map(|end| mem::take(&mut self.end(end).parts().0.index));
        // SAFETY: invariant 3.
        let slots = self.ring.slots.with_mut(|slots| unsafe { slots.replace(new) });
        Messages { slots, index, left }
    }
}

/// Slots that have left their ring, with its messages.
pub(crate) struct Messages<T> {
    slots: Slots<T>,
    index: usize,
    left: usize,
}

impl<T> Iterator for Messages<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.left = self.left.checked_sub(1)?;
        // SAFETY: that many slots from `index` on were full, and each is read once.
        Some(unsafe { self.slots.read(&mut self.index) })
    }
}

impl<T> Drop for Messages<T> {
    fn drop(&mut self) {
        self.for_each(drop);
    }
}

/// A read or a write moves `index` to the next slot, round and round.
struct Slots<T>(Box<[Slot<T>]>);

struct Slot<T> {
    is_full: AtomicBool,
    message: UnsafeCell<MaybeUninit<T>>,
}

impl<T> Slots<T> {
    fn new(len: usize) -> Self {
        let empty = |_| Slot {
            is_full: AtomicBool::new(false),
            message: UnsafeCell::new(MaybeUninit::uninit()),
        };
        Self((0..len).map(empty).collect())
    }

    /// # Safety
    /// The slot is empty, and nobody else uses its message.
    #[inline(always)]
    unsafe fn write(&self, index: &mut usize, message: T) {
        let slot = self.next(index);
        // SAFETY: as the caller promises.
        slot.message.with_mut(|place| unsafe { place.cast::<T>().write(message) });
        slot.is_full.store(true, Release);
    }

    /// # Safety
    /// The slot is full, and nobody else uses its message.
    #[inline(always)]
    unsafe fn read(&self, index: &mut usize) -> T {
        let slot = self.next(index);
        // SAFETY: as the caller promises.
        let message = slot.message.with(|place| unsafe { place.cast::<T>().read() });
        slot.is_full.store(false, Release);
        message
    }

    #[inline(always)]
    fn next(&self, index: &mut usize) -> &Slot<T> {
        &self.0[mem::replace(index, self.wrap(*index + 1))]
    }

    /// For an index that is less than twice round.
    #[inline(always)]
    fn wrap(&self, index: usize) -> usize {
        index.checked_sub(self.0.len()).unwrap_or(index)
    }
}
