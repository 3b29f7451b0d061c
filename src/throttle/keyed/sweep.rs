//! Forgetting the keys that are unused and have recovered, a few at a time.
//!
//! A cursor goes round all the shards, moved a little by each of many calls. Two things make a round due, and
//! each pays for it, so a call costs amortised O(1):
//!
//! - As many keys have been added as the last round left.
//! - Half of those that it left were expected to be gone by now. Each of them is, or has been in use since.

use std::hash::{Hash, RandomState};

use super::shard::{SHARDS, Shard, is_in_use};
use crate::throttle::nanos::Nanos;

/// The least time between rounds that are due to time, and the fewest new keys that make one due. They keep
/// busy keys whose rates recover at once from being forgotten and made again at every call.
const MIN_INTERVAL: Nanos = 1_000_000_000;
const MIN_ADDED: usize = 4_096;

pub(super) struct Sweeper {
    shard: usize,
    bucket: usize,
    added: usize,
    /// What makes the next round due. Both are 0 while one is under way.
    due_at: Nanos,
    due_after_adding: usize,
    kept: Forecast,
}

/// When the keys that a round has kept may be gone: by the logarithm of the wait, how many and the latest.
struct Forecast([(usize, Nanos); Nanos::BITS as usize]);

impl Forecast {
    const EMPTY: Self = Self([(0, 0); Nanos::BITS as usize]);

    fn add(&mut self, now: Nanos, gone_at: Nanos) {
        let (count, latest) = &mut self.0[(gone_at - now).ilog2() as usize];
        (*count, *latest) = (*count + 1, gone_at.max(*latest));
    }

    /// How many there are, and when half of them may be gone.
    fn median(&self) -> (usize, Nanos) {
        let (all, mut seen) = (self.0.iter().map(|bin| bin.0).sum(), 0);
        let half = self.0.iter().find(|bin| {
            seen += bin.0;
            2 * seen >= all
        });
        (all, half.map_or(0, |bin| bin.1))
    }
}

impl Sweeper {
    pub(super) fn new() -> Self {
        Self {
            shard: 0,
            bucket: 0,
            added: 0,
            due_at: MIN_INTERVAL,
            due_after_adding: MIN_ADDED,
            kept: Forecast::EMPTY,
        }
    }

    pub(super) fn count_added(&mut self, keys: usize) {
        self.added += keys;
    }

    pub(super) fn is_due(&self, now: Nanos) -> bool {
        now >= self.due_at || self.added >= self.due_after_adding
    }

    /// Moves the cursor past `most` keys, or to the end of the round. Calls `forgotten` for each key that goes, and
    /// returns what is left of `most`.
    pub(super) fn advance<K: Hash + Eq>(
        &mut self,
        shards: &[Shard<K>],
        hasher: &RandomState,
        now: Nanos,
        mut most: usize,
        keeps_history: bool,
        mut forgotten: impl FnMut(),
    ) -> usize {
        (self.due_at, self.due_after_adding) = (0, 0);
        while self.shard < SHARDS {
            let drivers = &mut shards[self.shard].lock().drivers;
            while self.bucket < drivers.0.num_buckets() {
                if most == 0 {
                    return 0;
                }
                self.bucket += 1;
                let Ok(entry) = drivers.0.get_bucket_entry(self.bucket - 1) else { continue };
                most -= 1;
                let driver = &entry.get().1;
                let gone_at = if is_in_use(driver) {
                    now.saturating_add(MIN_INTERVAL)
                } else {
                    driver.recovered_at(keeps_history)
                };
                if gone_at > now {
                    self.kept.add(now, gone_at);
                } else {
                    forgotten();
                    entry.remove();
                }
            }
            (self.shard, self.bucket) = (self.shard + 1, 0);
            drivers.shrink_if_sparse(hasher);
        }
        let (kept, half_gone_at) = self.kept.median();
        let due_at = half_gone_at.max(now.saturating_add(MIN_INTERVAL));
        *self = Self { due_at, due_after_adding: kept.max(MIN_ADDED), ..Self::new() };
        most
    }
}
