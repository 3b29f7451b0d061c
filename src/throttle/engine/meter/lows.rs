//! How much of a bucket's charge can still be refunded.
//!
//! Had a charge been smaller, the bucket would have been fuller at each later moment, but never more than
//! full. So a refund is worth at most the least that was missing since; more would let a burst exceed its bound.

use std::collections::VecDeque;

use super::bucket::Ticks;
use crate::throttle::nanos::Nanos;

/// Low points remembered. Beyond this the closest are merged, which can only make a refund
/// smaller, by a few percent of the burst in all.
const LOW_POINTS: usize = 64;

/// How little was missing just before recent charges, oldest first.
#[derive(Default)]
pub(super) struct Lows(VecDeque<Low>);

struct Low {
    at: Nanos,
    missing: Ticks,
}

impl Lows {
    pub(super) fn note(&mut self, now: Nanos, missing: Ticks) {
        while self.0.back().is_some_and(|newest| newest.missing >= missing) {
            self.0.pop_back();
        }
        if self.0.back().is_none_or(|newest| newest.at < now) {
            self.0.push_back(Low { at: now, missing });
        }
        if self.0.len() > LOW_POINTS {
            self.merge_closest();
        }
    }

    /// Returns how much of `wanted` a charge made at `charged_at` gets back.
    pub(super) fn refund(&mut self, charged_at: Nanos, wanted: Ticks) -> Ticks {
        let later = self.0.partition_point(|low| low.at <= charged_at)..;
        let refund = self.0.range(later.clone()).map(|low| low.missing).fold(wanted, Ticks::min);
        self.0.range_mut(later).for_each(|low| low.missing -= refund);
        refund
    }

    pub(super) fn convert(&mut self, convert: impl Fn(Ticks) -> Ticks) {
        self.0.iter_mut().for_each(|low| low.missing = convert(low.missing));
    }

    /// The merged point has the later time and the lower level.
    #[cold]
    fn merge_closest(&mut self) {
        let lows = &mut self.0;
        let gap = |&later: &usize| lows[later].missing.abs_diff(lows[later - 1].missing);
        if let Some(later) = (1..lows.len()).min_by_key(gap) {
            lows[later].missing = lows[later].missing.min(lows[later - 1].missing);
            lows.remove(later - 1);
        }
    }
}
