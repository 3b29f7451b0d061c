//! The semaphore's arithmetic and its hand-off rule, apart from any lock or atomic.

use crate::wait::Line;

/// Free permits, or if negative a debt that returning permits pay first.
#[derive(Clone, Copy)]
pub(crate) struct Count(pub(super) isize);

impl Count {
    /// The most permits, and the deepest debt. It leaves a word room for a sign and two flags.
    pub(crate) const MAX: usize = usize::MAX >> 3;

    /// `permits` is at most [`Self::MAX`], here and in every other method.
    pub(crate) const fn new(permits: usize) -> Self {
        Self(permits as isize)
    }

    #[inline]
    pub(crate) fn free(self) -> usize {
        self.0.max(0) as usize
    }

    /// Takes `permits` if that many are free.
    ///
    /// It does not look at the line. Where everyone asks for one permit, a line means that none is
    /// free; elsewhere the caller checks.
    #[inline]
    pub(crate) fn try_take(&mut self, permits: usize) -> bool {
        let fits = self.0 >= permits as isize;
        if fits {
            self.0 -= permits as isize;
        }
        fits
    }

    /// Adds `permits`, and passes the baton down the line for as long as the waiter at its front fits.
    #[inline]
    pub(crate) fn signal(&mut self, permits: usize, line: &mut Line<'_, usize>) {
        self.0 += permits as isize;
        while self.0 > 0 && line.front().is_some_and(|wanted| self.try_take(wanted)) {
            line.grant_front();
        }
    }
}
