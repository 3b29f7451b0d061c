//! A sliding window: a log of charges, each of which counts for one period.

use std::collections::VecDeque;
use std::time::Duration;

use crate::throttle::timeline::{NEVER, Nanos, nanos};

/// A log shorter than this is exact.
const EXACT_ENTRIES: usize = 128;

/// A longer log gains at most this many entries a period. A charge then counts for up to one slice too
/// long, which errs on the safe side and costs 0.1% of the rate.
const SLICES: Nanos = 1024;

pub(super) struct Window {
    period: Nanos,
    /// By strictly increasing time.
    log: VecDeque<Entry>,
    /// The sum of the log.
    spent: u128,
    /// When the newest entry got its first charge.
    newest_opened: Nanos,
    /// Every charge from this moment on is still in the log.
    since: Nanos,
}

struct Entry {
    /// The time of its latest charge.
    at: Nanos,
    amount: u128,
}

impl Window {
    pub(super) fn new(period: Duration) -> Self {
        Self { period: nanos(period), log: VecDeque::new(), spent: 0, newest_opened: 0, since: 0 }
    }

    pub(super) fn set_period(&mut self, period: Duration) {
        self.period = nanos(period);
    }

    #[inline]
    pub(super) fn spent(&mut self, now: Nanos) -> u128 {
        while let Some(oldest) = self.log.front().filter(|oldest| self.expiry(oldest) <= now) {
            self.spent -= oldest.amount;
            self.since = oldest.at + 1;
            self.log.pop_front();
        }
        self.spent
    }

    /// When `amount` of what is spent will have left the window.
    pub(super) fn expiry_of(&self, amount: u128) -> Nanos {
        let mut expired = 0;
        let last_needed = self.log.iter().find(|entry| {
            expired += entry.amount;
            expired >= amount
        });
        last_needed.map_or(NEVER, |entry| self.expiry(entry))
    }

    #[inline]
    pub(super) fn charge(&mut self, now: Nanos, amount: u128) {
        self.spent = self.spent(now) + amount;
        let same_slice =
            self.log.len() >= EXACT_ENTRIES && now - self.newest_opened <= self.period / SLICES;
        match self.log.back_mut() {
            Some(newest) if same_slice || newest.at == now => {
                *newest = Entry { at: now, amount: newest.amount + amount }
            }
            _ => {
                self.newest_opened = now;
                self.log.push_back(Entry { at: now, amount });
            }
        }
    }

    pub(super) fn refund(&mut self, charged_at: Nanos, amount: u128) {
        let index = self.log.partition_point(|entry| entry.at < charged_at);
        if let Some(entry) = self.log.get_mut(index).filter(|_| charged_at >= self.since) {
            entry.amount -= amount;
            self.spent -= amount;
        }
    }

    fn expiry(&self, entry: &Entry) -> Nanos {
        entry.at.saturating_add(self.period)
    }
}
