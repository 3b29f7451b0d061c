//! A token bucket, kept as the tokens that are missing from it.

use std::collections::VecDeque;

use crate::throttle::Rate;
use crate::throttle::timeline::{NEVER, Nanos};

/// Low points remembered. Beyond this the closest are merged, which can only make a refund
/// smaller, by a few percent of the burst in all.
const LOW_POINTS: usize = 64;

pub(super) struct Bucket {
    /// `count` tokens come back every `period` nanoseconds.
    count: u64,
    period: u128,
    spent: u128,
    /// Progress towards the next token, in units of `1 / period` token. 0 while nothing is spent.
    fraction: u128,
    refilled_at: Nanos,
    /// How little was spent just before recent charges, oldest first.
    ///
    /// Had a charge been smaller, the bucket would have been fuller at each later moment, but never more than
    /// full. So a refund is worth at most the least that was spent since; more would let a burst exceed its bound.
    lows: VecDeque<Low>,
}

struct Low {
    at: Nanos,
    spent: u128,
}

impl Bucket {
    pub(super) fn new(rate: Rate) -> Self {
        let (count, period) = (rate.count, rate.period.as_nanos());
        Self { count, period, spent: 0, fraction: 0, refilled_at: 0, lows: VecDeque::new() }
    }

    /// Changes the rate and what counts as spent.
    pub(super) fn change(&mut self, now: Nanos, rate: Rate, spent: u128) {
        let forgiven = self.spent(now).saturating_sub(spent);
        self.lows.iter_mut().for_each(|low| low.spent = low.spent.saturating_sub(forgiven));
        let old_period = std::mem::replace(&mut self.period, rate.period.as_nanos());
        // The part-made token is kept, so that frequent changes cannot stall the bucket.
        if self.period != old_period {
            self.fraction = self.fraction.saturating_mul(self.period) / old_period;
        }
        (self.count, self.spent) = (rate.count, spent);
        self.give_back(0);
    }

    #[inline]
    pub(super) fn spent(&mut self, now: Nanos) -> u128 {
        let elapsed = now - std::mem::replace(&mut self.refilled_at, now);
        if elapsed > 0 {
            self.refill(elapsed);
        }
        self.spent
    }

    fn refill(&mut self, elapsed: Nanos) {
        self.fraction = self.fraction.saturating_add(u128::from(elapsed) * u128::from(self.count));
        // The two usual cases, no whole token and a full bucket, need no 128-bit division.
        if self.spent.checked_mul(self.period).is_some_and(|missing| self.fraction >= missing) {
            self.give_back(self.spent);
        } else if self.fraction >= self.period {
            self.spent -= self.fraction / self.period;
            self.fraction %= self.period;
        }
    }

    /// When `tokens` more will have come back.
    pub(super) fn refill_of(&self, tokens: u128) -> Nanos {
        // If the product overflows, dividing it by a 64-bit count would still leave 584 years.
        let wait = tokens
            .checked_mul(self.period)
            .map(|units| (units - self.fraction).div_ceil(self.count.into()));
        self.refilled_at.saturating_add(wait.and_then(|wait| wait.try_into().ok()).unwrap_or(NEVER))
    }

    pub(super) fn charge(&mut self, now: Nanos, tokens: u128) {
        let spent = self.spent(now) - u128::from(self.fraction > 0);
        while self.lows.back().is_some_and(|newest| newest.spent >= spent) {
            self.lows.pop_back();
        }
        self.lows.push_back(Low { at: now, spent });
        if self.lows.len() > LOW_POINTS {
            self.merge_closest_lows();
        }
        self.spent += tokens;
    }

    pub(super) fn refund(&mut self, now: Nanos, charged_at: Nanos, tokens: u128) {
        self.spent(now);
        let later = self.lows.partition_point(|low| low.at <= charged_at)..;
        let tokens = self.lows.range(later.clone()).map(|low| low.spent).fold(tokens, u128::min);
        self.lows.range_mut(later).for_each(|low| low.spent -= tokens);
        self.give_back(tokens);
    }

    /// The merged point has the later time and the lower level.
    #[cold]
    fn merge_closest_lows(&mut self) {
        let gap = |&later: &usize| self.lows[later].spent.abs_diff(self.lows[later - 1].spent);
        if let Some(later) = (1..self.lows.len()).min_by_key(gap) {
            self.lows[later].spent = self.lows[later].spent.min(self.lows[later - 1].spent);
            self.lows.remove(later - 1);
        }
    }

    fn give_back(&mut self, tokens: u128) {
        self.spent = self.spent.saturating_sub(tokens);
        if self.spent == 0 {
            self.fraction = 0;
        }
    }
}
