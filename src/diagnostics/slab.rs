//! Values by index, with no allocation while they are few, and the one way to look through them.

use std::vec::Vec;

#[cfg(not(baton_loom))]
use crate::sys::Lock;

/// How many places a scan looks at before it lets go of the lock.
const STEP: usize = 256;

/// `INLINE` is from 1 to 128.
pub(super) struct Slab<T, const INLINE: usize> {
    /// A bit for each inline place that is in use.
    used: u128,
    inline: [Option<T>; INLINE],
    /// Never ends in `None`.
    overflow: Vec<Option<T>>,
    /// Every place of `overflow` that is `None`, among others that have since gone or been filled.
    vacant: Vec<usize>,
}

impl<T, const INLINE: usize> Slab<T, INLINE> {
    pub(super) const fn new() -> Self {
        Self { used: 0, inline: [const { None }; INLINE], overflow: Vec::new(), vacant: Vec::new() }
    }

    #[inline]
    pub(super) fn insert(&mut self, value: T) -> usize {
        let index = self.used.trailing_ones() as usize;
        let Some(place) = self.inline.get_mut(index) else { return INLINE + self.spill(value) };
        (*place, self.used) = (Some(value), self.used | 1 << index);
        index
    }

    fn spill(&mut self, value: T) -> usize {
        while let Some(index) = self.vacant.pop() {
            if let Some(place @ None) = self.overflow.get_mut(index) {
                *place = Some(value);
                return index;
            }
        }
        self.overflow.push(Some(value));
        self.overflow.len() - 1
    }

    #[inline]
    pub(super) fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.inline.get_mut(index).or_else(|| self.overflow.get_mut(index - INLINE))?.as_mut()
    }

    #[inline]
    pub(super) fn remove(&mut self, index: usize) -> Option<T> {
        let value = if let Some(place) = self.inline.get_mut(index) {
            self.used &= !(1 << index);
            place.take()
        } else {
            self.vacant.push(index - INLINE);
            self.overflow.get_mut(index - INLINE)?.take()
        };
        if self.overflow.capacity() > 0 {
            self.trim();
        }
        value
    }

    fn trim(&mut self) {
        let len = self.overflow.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        self.overflow.truncate(len);
        // A small overflow is kept while anything is inline, or a slab that is just full would allocate for each value.
        let room = self.overflow.capacity();
        if 4 * len <= room && (room > INLINE || self.used == 0) {
            self.overflow.shrink_to_fit();
            self.vacant = Vec::from_iter((0..len).filter(|&index| self.overflow[index].is_none()));
        }
    }

    /// One more than the highest index in use.
    fn end(&self) -> usize {
        match self.overflow.len() {
            0 => (u128::BITS - self.used.leading_zeros()) as usize,
            len => INLINE + len,
        }
    }

    pub(super) fn remove_where(&mut self, matches: impl Fn(&T) -> bool) {
        for index in (0..self.end()).rev() {
            if self.get_mut(index).is_some_and(|value| matches(value)) {
                self.remove(index);
            }
        }
    }
}

/// One of several locks, on cache lines of its own. No other lock is held with it, and no user's code runs under it.
#[repr(align(128))]
pub(super) struct Shard<S>(Lock<S>);

impl<S> Shard<S> {
    pub(super) const fn new(state: S) -> Self {
        Self(Lock::new(state))
    }

    #[inline]
    pub(super) fn with<O>(&self, section: impl FnOnce(&mut S) -> O) -> O {
        self.0.with(section)
    }

    /// What `select` picks from one of its slabs, a [`STEP`] at a time. A value that stays meanwhile is seen once.
    pub(super) fn scan<T, O, const INLINE: usize>(
        &self,
        slab: fn(&mut S) -> &mut Slab<T, INLINE>,
        select: impl Fn(&T) -> Option<O>,
    ) -> impl Iterator<Item = O> {
        let end = self.with(|state| slab(state).end());
        (0..end).step_by(STEP).flat_map(move |start| {
            if start > 0 {
                // The lock is not fair, so whoever wants it needs a moment to take it.
                std::thread::yield_now();
            }
            self.with(|state| {
                let slab = slab(state);
                Vec::from_iter(
                    (start..end).take(STEP).filter_map(|index| select(slab.get_mut(index)?)),
                )
            })
        })
    }
}

/// Loom's lock cannot be in a static.
#[cfg(baton_loom)]
struct Lock<S>(std::sync::Mutex<S>);

#[cfg(baton_loom)]
impl<S> Lock<S> {
    const fn new(state: S) -> Self {
        Self(std::sync::Mutex::new(state))
    }

    fn with<O>(&self, section: impl FnOnce(&mut S) -> O) -> O {
        section(&mut self.0.lock().unwrap())
    }
}
