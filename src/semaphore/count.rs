//! The semaphore's arithmetic and its hand-off rule, apart from any lock or atomic.
//!
//! The channel keeps a count at each of its ends.

use crate::wait::Line;

/// Free permits, or if negative a debt that returning permits pay first.
///
/// Every argument is at most [`Self::MAX`].
#[derive(Clone, Copy)]
pub(crate) struct Count(pub(super) isize);

impl Count {
    /// The most permits, and the deepest debt. It leaves a word room for a sign and two flags.
    pub(crate) const MAX: usize = usize::MAX >> 3;

    #[cfg(feature = "alloc")]
    pub(crate) const fn new(permits: usize) -> Self {
        Self(permits as isize)
    }

    #[inline]
    pub(crate) fn free(self) -> usize {
        self.0.max(0) as usize
    }

    #[cfg(feature = "alloc")]
    #[inline]
    pub(crate) fn add(&mut self, permits: usize) {
        self.0 += permits as isize;
    }

    /// Takes `permits`, going into debt if need be.
    #[inline]
    pub(crate) fn reduce(&mut self, permits: usize) {
        self.0 -= permits as isize;
    }

    /// Takes `permits` if that many are free.
    ///
    /// It does not look at the line. Where everyone asks for one permit, a line means that none is
    /// free; elsewhere the caller checks.
    #[inline]
    pub(crate) fn try_take(&mut self, permits: usize) -> bool {
        let fits = self.0 >= permits as isize;
        if fits {
            self.reduce(permits);
        }
        fits
    }

    /// Adds `permits`, and passes the baton down the line for as long as the waiter at its front fits.
    #[cfg(feature = "alloc")]
    #[inline]
    pub(crate) fn signal(&mut self, permits: usize, line: &mut Line<'_, usize>) {
        self.add(permits);
        if !line.is_empty() {
            self.serve(line.reborrow(), |permits| permits);
        }
    }

    #[inline]
    pub(super) fn serve(
        &mut self,
        mut line: Line<'_, usize>,
        permits_for: impl Fn(usize) -> usize,
    ) {
        // With nothing to give, the front node is not even read: it is likely in another core's cache.
        while self.0 > 0 {
            match line.front().map(&permits_for) {
                Some(permits) if self.try_take(permits) => line.grant_front_with(permits),
                _ => break,
            }
        }
    }
}
