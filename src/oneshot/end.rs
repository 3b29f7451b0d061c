//! The two ends of a oneshot channel, which share a state, the value and two wakers.
//!
//! The channel *ends* once: by a send, a close or a drop. There is no lock and no reference count, which together cost
//! more than the rest of a send and a receive.
//!
//! # Why the accesses are sound
//!
//! 1. **The value is the sender's** until `SENT` is set, and the receiver's from then on.
//! 2. **A waker's cell is written only by its own end, while its bit is clear.** Whoever sets `ENDED` owns the wakers whose
//!    bits it finds, and takes them by a plain read. No such bit changes after that.
//! 3. **The second end to leave frees the memory.** Setting `LEFT` is the first one's last touch.
//!
//! Every change of the state is `AcqRel`, and every load `Acquire`.

use alloc::boxed::Box;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{AcqRel, Acquire};
use core::task::{Context, Poll, Waker};

use crate::sys::UnsafeCell;
use crate::sys::atomic::AtomicU8;

/// Bit `1 << END` of the state says that the waker of that end is stored.
const SENDER: usize = 0;
const RECEIVER: usize = 1;
const WAKERS: u8 = 1 << SENDER | 1 << RECEIVER;
const ENDED: u8 = 4;
const SENT: u8 = 8;
const LEFT: u8 = 16;

struct Shared<T> {
    state: AtomicU8,
    value: UnsafeCell<MaybeUninit<T>>,
    wakers: [UnsafeCell<MaybeUninit<Waker>>; 2],
}

/// Shows loom that freeing writes to every cell, so that a late touch counts as a race.
#[cfg(baton_loom)]
impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        self.state.with_mut(|_| ());
        self.value.with_mut(|_| ());
        self.wakers.iter().for_each(|waker| waker.with_mut(|_| ()));
    }
}

pub(super) struct End<T, const END: usize>(NonNull<Shared<T>>);
pub(super) type SendingEnd<T> = End<T, SENDER>;
pub(super) type ReceivingEnd<T> = End<T, RECEIVER>;

// SAFETY: the value has one owner at a time (invariant 1), so it is only ever sent.
unsafe impl<T: Send, const END: usize> Send for End<T, END> {}

// SAFETY: `&End` gives access to the state and to nothing else.
unsafe impl<T: Send, const END: usize> Sync for End<T, END> {}

#[inline]
pub(super) fn pair<T>() -> (SendingEnd<T>, ReceivingEnd<T>) {
    let shared = NonNull::from(Box::leak(Box::new(Shared {
        state: AtomicU8::new(0),
        value: UnsafeCell::new(MaybeUninit::uninit()),
        wakers: [(); 2].map(|()| UnsafeCell::new(MaybeUninit::uninit())),
    })));
    (End(shared), End(shared))
}

impl<T, const END: usize> End<T, END> {
    #[inline]
    fn shared(&self) -> &Shared<T> {
        // SAFETY: this end has not left (invariant 3).
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(super) fn has_ended(&self) -> bool {
        self.shared().state.load(Acquire) & ENDED != 0
    }

    /// Changes the state unless the channel has ended. Either way the result holds the state that was found.
    #[inline]
    fn change(&self, change: impl Fn(u8) -> u8) -> Result<u8, u8> {
        let unless_ended = |state| (state & ENDED == 0).then(|| change(state));
        self.shared().state.fetch_update(AcqRel, Acquire, unless_ended)
    }

    /// # Safety
    /// The caller owns the waker of `end` by invariant 2, and takes it once.
    #[inline]
    unsafe fn take_waker(&self, end: usize) -> Waker {
        // SAFETY: as the caller promises.
        self.shared().wakers[end].with(|waker| unsafe { waker.cast::<Waker>().read() })
    }

    /// Takes the other end's waker and this one's, where `found` has their bits.
    ///
    /// # Safety
    /// The caller has just ended the channel, whose state was `found`.
    #[inline]
    unsafe fn take_wakers(&self, found: u8) -> [Option<Waker>; 2] {
        // SAFETY: invariant 2.
        [1 - END, END].map(|end| (found & 1 << end != 0).then(|| unsafe { self.take_waker(end) }))
    }

    #[inline]
    pub(super) fn poll_ended(&mut self, cx: &Context<'_>) -> Poll<()> {
        match self.shared().state.load(Acquire) {
            state if state & ENDED != 0 => Poll::Ready(()),
            state => self.register(state & 1 << END != 0, cx.waker()),
        }
    }

    fn register(&mut self, has_waker: bool, waker: &Waker) -> Poll<()> {
        let cell = &self.shared().wakers[END];
        // SAFETY: only this end writes the cell. If the waker has just been taken its bits are still there, and
        // `will_wake` compares them without following them.
        if has_waker && cell.with(|stored| unsafe { (*stored).assume_init_ref() }.will_wake(waker))
        {
            return Poll::Pending;
        }
        let waker = waker.clone();
        if has_waker && self.change(|state| state & !(1 << END)).is_err() {
            return Poll::Ready(());
        }
        // SAFETY: the bit is clear and the channel had not ended, so the cell and a waker in it are this end's
        // (invariant 2). So is the new waker, if its bit cannot be set.
        unsafe {
            let _former = has_waker.then(|| self.take_waker(END));
            cell.with_mut(|stored| stored.cast::<Waker>().write(waker));
            if self.change(|state| state | 1 << END).is_ok() {
                return Poll::Pending;
            }
            drop(self.take_waker(END));
        }
        Poll::Ready(())
    }

    /// Ends the channel if it has not ended, and leaves it. Returns the value if that is this end's then.
    ///
    /// # Safety
    /// This end is not used again. `sent` is 0, or `SENT` from a sender that has written the value.
    #[inline]
    unsafe fn leave(&self, sent: u8) -> Option<T> {
        // With no waker to take, one step does both.
        let found =
            self.change(|state| state | ENDED | sent | if state & WAKERS == 0 { LEFT } else { 0 });
        // SAFETY: invariants 2, 1 and 3, in that order. No foreign code runs until the memory has been seen to.
        unsafe {
            let (state, [other, _own], value) = match found {
                Ok(state) if state & WAKERS == 0 => return None,
                Ok(state) => (state, self.take_wakers(state), None),
                Err(state) => {
                    let is_ours = if END == RECEIVER { state & SENT } else { sent } != 0;
                    let take = || self.shared().value.with_mut(|value| value.cast::<T>().read());
                    (state, [None, None], is_ours.then(take))
                }
            };
            if state & LEFT != 0 || self.shared().state.fetch_or(LEFT, AcqRel) & LEFT != 0 {
                drop(Box::from_raw(self.0.as_ptr()));
            }
            other.into_iter().for_each(Waker::wake);
            value
        }
    }
}

impl<T> SendingEnd<T> {
    #[inline]
    pub(super) fn send(self, value: T) -> Result<(), T> {
        let this = ManuallyDrop::new(self);
        // SAFETY: the cell is the sender's (invariant 1), and `this` is not dropped.
        unsafe {
            this.shared().value.with_mut(|place| place.cast::<T>().write(value));
            this.leave(SENT).map_or(Ok(()), Err)
        }
    }
}

impl<T> ReceivingEnd<T> {
    pub(super) fn has_value(&self) -> bool {
        self.shared().state.load(Acquire) & SENT != 0
    }

    pub(super) fn close(&mut self) {
        if let Ok(found) = self.change(|state| state | ENDED) {
            // SAFETY: it has just ended the channel.
            let [other, _own] = unsafe { self.take_wakers(found) };
            other.into_iter().for_each(Waker::wake);
        }
    }

    /// Leaves, with the value if it was sent.
    #[inline]
    pub(super) fn finish(self) -> Option<T> {
        // SAFETY: `self` is not dropped.
        unsafe { ManuallyDrop::new(self).leave(0) }
    }
}

impl<T, const END: usize> Drop for End<T, END> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        drop(unsafe { self.leave(0) });
    }
}
