//! A sliding window: a log of charges, each of which counts for one period.

use std::collections::VecDeque;
use std::time::Duration;

use crate::throttle::timeline::{NEVER, Nanos, nanos};

/// A log shorter than this is exact.
const EXACT_ENTRIES: usize = 128;

/// A longer log gains at most this many entries a period. A charge then counts for up to one slice too
/// long, which errs on the safe side and costs 0.1% of the rate.
const SLICES: Nanos = 1024;

/// The most steps in which a backdated amount comes back.
const BACKDATED_PARTS: u128 = 64;

pub(super) struct Window {
    period: Nanos,
    /// By strictly increasing time.
    log: VecDeque<Entry>,
    /// The sum of the log.
    spent: u128,
    /// When the newest entry got its first charge.
    newest_opened: Nanos,
    /// Every charge from this moment on is still in the log.
    since: i128,
}

struct Entry {
    /// The time of its latest charge. A backdated one may lie before the timeline's start.
    at: i128,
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
            self.since = self.since.max(oldest.at + 1);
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
        let at = i128::from(now);
        self.spent = self.spent(now) + amount;
        let same_slice =
            self.log.len() >= EXACT_ENTRIES && now - self.newest_opened <= self.period / SLICES;
        match self.log.back_mut() {
            Some(newest) if same_slice || newest.at == at => {
                *newest = Entry { at, amount: newest.amount + amount }
            }
            _ => {
                self.newest_opened = now;
                self.log.push_back(Entry { at, amount });
            }
        }
    }

    /// Counts `amount` as spent evenly over the part of the window that lies before the log, so that it
    /// comes back bit by bit.
    pub(super) fn backdate(&mut self, now: Nanos, amount: u128) {
        let start = i128::from(now) - i128::from(self.period);
        let end = self.log.front().map_or(now.into(), |oldest| oldest.at) - 1;
        let parts = amount.min(BACKDATED_PARTS).min((end - start).max(1) as u128);
        for part in (1..=parts).rev() {
            let at = start + (end - start) * part as i128 / parts as i128;
            let share = amount * part / parts - amount * (part - 1) / parts;
            self.log.push_front(Entry { at, amount: share });
            self.since = self.since.max(at + 1);
        }
        self.spent += amount;
    }

    pub(super) fn refund(&mut self, charged_at: Nanos, amount: u128) {
        let charged_at = i128::from(charged_at);
        let index = self.log.partition_point(|entry| entry.at < charged_at);
        if let Some(entry) = self.log.get_mut(index).filter(|_| charged_at >= self.since) {
            entry.amount -= amount;
            self.spent -= amount;
        }
    }

    fn expiry(&self, entry: &Entry) -> Nanos {
        (entry.at + i128::from(self.period)).max(0).try_into().unwrap_or(NEVER)
    }
}
