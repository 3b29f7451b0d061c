//! A sliding window: a log of charges, each of which counts for one period.

use std::collections::VecDeque;

use super::pace::Pace;
use crate::throttle::nanos::{NEVER, Nanos};

/// A log shorter than this is exact.
const EXACT_ENTRIES: usize = 128;

/// A longer log gains at most this many entries a period. A charge then counts for up to one slice too
/// long, which errs on the safe side and costs 0.1% of the rate.
const SLICES: Nanos = 1024;

/// The most steps in which a backdated amount comes back.
const BACKDATED_PARTS: u128 = 64;

/// A moment that may lie before the throttle's start.
pub(super) type Moment = i128;

#[derive(Default)]
pub(super) struct Window {
    /// By increasing time.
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
    at: Moment,
    amount: u128,
}

impl Entry {
    fn expiry(&self, pace: Pace) -> Nanos {
        (self.at + Moment::from(pace.period)).max(0).try_into().unwrap_or(NEVER)
    }
}

impl Window {
    #[inline]
    pub(super) fn spent(&self) -> u128 {
        self.spent
    }

    /// The latest that a charge which has left the log can have been made.
    pub(super) fn last_forgotten(&self) -> Moment {
        Moment::from(self.since) - 1
    }

    /// Forgets the charges that no longer count.
    #[inline]
    pub(super) fn slide(&mut self, pace: Pace, now: Nanos) {
        let start = Moment::from(now) - Moment::from(pace.period);
        while let Some(oldest) = self.log.front().filter(|oldest| oldest.at <= start) {
            self.spent -= oldest.amount;
            self.forget_up_to(oldest.at);
            self.log.pop_front();
        }
    }

    /// The first moment, from `now` on, at which `amount` fits. It is at most the capacity.
    #[inline]
    pub(super) fn ready_at(&self, pace: Pace, now: Nanos, amount: u128) -> Nanos {
        let fits = self.spent + amount <= pace.capacity.into();
        if fits { now } else { self.passed_by(pace, (now, 0), now, amount) }
    }

    /// The first moment, from `start` on, by which `amount` can have been charged, after one more charge with
    /// the time and amount of `first`. If it is more than the window holds, that takes filling it once in each period.
    pub(super) fn passed_by(
        &self,
        pace: Pace,
        first: (Nanos, u128),
        start: Nanos,
        amount: u128,
    ) -> Nanos {
        let (capacity, first) =
            (u128::from(pace.capacity), Entry { at: first.0.into(), amount: first.1 });
        let periods = if amount > capacity { (amount - 1) / capacity } else { 0 };
        let mut excess =
            (self.spent + first.amount + amount - periods * capacity).saturating_sub(capacity);
        let mut ready_at = start;
        for entry in self.log.iter().chain([&first]) {
            if excess == 0 {
                break;
            }
            (excess, ready_at) =
                (excess.saturating_sub(entry.amount), entry.expiry(pace).max(start));
        }
        let later = periods.saturating_mul(pace.period.into()).try_into().unwrap_or(NEVER);
        ready_at.saturating_add(later)
    }

    #[inline]
    pub(super) fn charge(&mut self, pace: Pace, now: Nanos, amount: u128) {
        let at = Moment::from(now);
        self.spent += amount;
        let same_slice =
            self.log.len() >= EXACT_ENTRIES && now - self.newest_opened <= pace.period / SLICES;
        match self.log.back_mut() {
            Some(newest) if same_slice || newest.at == at => {
                *newest = Entry { at, amount: newest.amount + amount }
            }
            _ => self.open_entry(now, amount),
        }
    }

    fn open_entry(&mut self, now: Nanos, amount: u128) {
        // Many keys are called for only once.
        if self.log.capacity() == 0 {
            self.log.reserve_exact(1);
        }
        self.newest_opened = now;
        self.log.push_back(Entry { at: now.into(), amount });
    }

    /// Counts `amount` as spent evenly after `start` and up to `end`, or up to the log if that begins earlier.
    pub(super) fn backdate(&mut self, start: Moment, end: Moment, amount: u128) {
        let end = self.log.front().map_or(end, |oldest| oldest.at.min(end));
        let start = start.min(end);
        let parts = amount.min(BACKDATED_PARTS).min((end - start).max(1) as u128);
        for part in (1..=parts).rev() {
            let at = start + (end - start) * part as Moment / parts as Moment;
            let share = amount * part / parts - amount * (part - 1) / parts;
            self.log.push_front(Entry { at, amount: share });
        }
        self.forget_up_to(end);
        self.spent += amount;
    }

    /// Takes back `amount` of a charge, if that still counts.
    pub(super) fn refund(&mut self, charged_at: Nanos, amount: u128) {
        let index = self.log.partition_point(|entry| entry.at < charged_at.into());
        if let Some(entry) = self.log.get_mut(index).filter(|_| charged_at >= self.since) {
            entry.amount -= amount;
            self.spent -= amount;
        }
    }

    fn forget_up_to(&mut self, moment: Moment) {
        self.since = self.since.max((moment + 1).max(0) as Nanos);
    }
}
