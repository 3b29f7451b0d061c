//! A lock in one atomic flag. A contender backs off a few times and then sleeps in the OS, or without
//! `std` keeps trying.
//!
//! `std::sync::Mutex` behind the same back-off makes the channel about a quarter slower: it tracks
//! poisoning at both ends of sections that are only a few dozen instructions long.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

#[cfg(feature = "std")]
use super::sleep;
use crate::sys::atomic::AtomicU32;
use crate::sys::{Backoff, UnsafeCell, const_fn};

const FREE: u32 = 0;
const HELD: u32 = 1;
/// Held, and a thread may be asleep waiting for it.
#[cfg(feature = "std")]
const WANTED: u32 = 2;

/// `repr(C)` keeps the flag on the same cache line as the start of the value.
#[repr(C)]
pub(crate) struct Lock<T> {
    flag: Flag,
    value: UnsafeCell<T>,
}

// SAFETY: the flag lets one thread at a time reach the value, so the value is only ever sent.
unsafe impl<T: Send> Sync for Lock<T> {}

// No section leaves its state half-changed when it panics.
impl<T> core::panic::UnwindSafe for Lock<T> {}
impl<T> core::panic::RefUnwindSafe for Lock<T> {}

impl<T> Lock<T> {
    const_fn! {
        pub(crate) const fn new(value: T) -> Self {
            Self { flag: Flag(AtomicU32::new(FREE)), value: UnsafeCell::new(value) }
        }
    }

    #[inline(always)]
    pub(crate) fn with<O>(&self, section: impl FnOnce(&mut T) -> O) -> O {
        if !self.flag.try_take() {
            self.flag.take_contended();
        }
        let _held = Held(&self.flag);
        // SAFETY: this thread took the flag, and frees it only after the borrow has ended.
        self.value.with_mut(|value| section(unsafe { &mut *value }))
    }
}

/// Taking it (`Acquire`) pairs with the last holder's freeing it (`Release`).
struct Flag(AtomicU32);

impl Flag {
    #[inline]
    fn try_take(&self) -> bool {
        self.0.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok()
    }

    #[cold]
    fn take_contended(&self) {
        let mut backoff = Backoff::new();
        while backoff.pause() || cfg!(not(feature = "std")) {
            if self.try_take() {
                return;
            }
        }
        // Each attempt leaves it `WANTED`, so that its holder wakes the sleepers.
        #[cfg(feature = "std")]
        sleep::until(self.key(), || self.0.swap(WANTED, Acquire) == FREE);
    }

    #[cfg(feature = "std")]
    fn key(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }
}

struct Held<'a>(&'a Flag);

impl Drop for Held<'_> {
    #[inline]
    fn drop(&mut self) {
        let _previous = self.0.0.swap(FREE, Release);
        #[cfg(feature = "std")]
        if _previous == WANTED {
            sleep::wake(self.0.key());
        }
    }
}

#[cfg(all(test, baton_loom))]
mod models {
    use std::sync::Arc;
    use std::vec::Vec;

    use super::Lock;

    /// Each thread adds one under the lock that it is given the index of. The sleep is `event-listener`'s real
    /// code, whose many atomics leave time for only a few preemptions.
    fn contend(threads: &'static [usize], preemptions: usize) {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(preemptions);
        model.check(move || {
            let locks = Arc::new([Lock::new(0), Lock::new(0)]);
            let add_one = |&index: &usize| {
                let locks = Arc::clone(&locks);
                move || locks[index].with(|count| (*count += 1, loom::thread::yield_now()).0)
            };
            let others: Vec<_> =
                threads[1..].iter().map(add_one).map(loom::thread::spawn).collect();
            add_one(&threads[0])();
            others.into_iter().for_each(|thread| thread.join().unwrap());
            assert_eq!(
                locks.iter().map(|lock| lock.with(|count| *count)).sum::<usize>(),
                threads.len()
            );
        });
    }

    #[test]
    fn three_threads_take_turns_and_none_is_left_asleep() {
        contend(&[0, 0], 4);
        contend(&[0, 0, 0], 2);
    }

    #[test]
    fn sleepers_of_two_locks_share_an_event() {
        contend(&[0, 0, 1, 1], 1);
    }
}
