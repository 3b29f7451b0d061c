//! Changing a meter's rate while it runs.
//!
//! The new rate must count what was spent under the old one, which may have forgotten some of it. Two
//! figures stand in for that, and the smaller is used: the most that can have been spent, and what leaves
//! the new rate as much room as the old one had. So a change grants no fresh burst, and withholds no
//! room that is certainly free.

use super::bucket::{Bucket, convert, ticks_for};
use super::pace::Pace;
use super::single::{Meter, Spending};
use super::window::{Moment, Window};
use crate::throttle::nanos::Nanos;
use crate::throttle::rate::Rate;

impl Meter {
    pub(super) fn change(&mut self, now: Nanos, rate: Rate, next_serial: u64) {
        let (old, new, spent) = (self.pace, Pace::of(rate), self.spent(now));
        let same_room = (spent + u128::from(new.capacity)).saturating_sub(old.capacity.into());
        let at_most = match rate.burst {
            Some(_) => self.most_missing_from(new, now),
            None => self.most_charged_within(new.period, now),
        };
        let assumed = at_most.min(same_room);
        let window_start = Moment::from(now) - Moment::from(new.period);
        // What is known to bound the past is dated as late as it can be. A guess comes back bit by bit.
        let backdate = |window: &mut Window, end: Moment, amount| {
            window.backdate(if at_most <= same_room { end } else { window_start }, end, amount)
        };

        match (&mut self.spending, rate.burst) {
            (Spending::Window(window), None) => {
                if new.period > old.period {
                    backdate(window, window.last_forgotten(), assumed.saturating_sub(spent));
                }
            }
            (Spending::Bucket(bucket, lows), Some(_)) => {
                // The part-made token is kept, so that frequent changes cannot stall the bucket.
                let made = ticks_for(old, spent).saturating_sub(bucket.missing(old, now));
                let missing = ticks_for(new, assumed).saturating_sub(convert(made, old, new));
                *bucket = Bucket::missing_this_much(new, now, missing);
                if let Some(lows) = lows {
                    let forgiven = ticks_for(new, spent.saturating_sub(assumed));
                    lows.convert(|low| convert(low, old, new).saturating_sub(forgiven));
                }
            }
            _ => {
                self.spending = Self::new(self.limit, rate, next_serial).spending;
                self.first_serial = next_serial;
                match &mut self.spending {
                    Spending::Bucket(bucket, _) => *bucket = bucket.after(new, now, assumed),
                    Spending::Window(window) if assumed > 0 => {
                        let (last, recent) = (self.last_charge, spent.min(assumed));
                        window.charge(new, last, recent);
                        backdate(window, Moment::from(last) - 1, assumed - recent);
                    }
                    Spending::Window(_) => {}
                }
            }
        }
        if new != old {
            // What is left of the gap after the last departure shrinks with a faster rate.
            let gap = self.pacer.idle_from().saturating_sub(now);
            let at_new_pace = gap as f64 * old.per_nanosecond() / new.per_nanosecond();
            self.pacer.refund(now, gap.saturating_sub(at_new_pace as Nanos));
            (self.pace, self.changed_at) = (new, Some(now));
        }
        self.is_even = rate.is_even;
        self.advance(now);
    }

    /// What counts against the rate now, with a part-made token as spent.
    pub(super) fn spent(&self, now: Nanos) -> u128 {
        match &self.spending {
            Spending::Window(window) => window.spent(),
            Spending::Bucket(bucket, _) => {
                bucket.missing(self.pace, now).div_ceil(self.pace.period.into())
            }
        }
    }

    /// The most that can have been charged in the last `span`, and at least what counts now.
    fn most_charged_within(&self, span: Nanos, now: Nanos) -> u128 {
        let (start, spent) = (Moment::from(now) - Moment::from(span), self.spent(now));
        let is_of_other_paces = self.changed_at.is_some_and(|at| start < at.into());
        let forgotten = match &self.spending {
            Spending::Window(window) if window.last_forgotten() <= start => 0,
            Spending::Bucket(..) if Moment::from(self.last_charge) <= start => return 0,
            _ if is_of_other_paces => u128::MAX,
            Spending::Window(window) => {
                let unknown = (window.last_forgotten() - start) as u128;
                unknown.div_ceil(self.pace.period.into()).saturating_mul(self.pace.count.into())
            }
            Spending::Bucket(..) => self.pace.over(span) + 1,
        };
        spent + forgotten.min(u128::from(self.lifetime).saturating_sub(spent))
    }

    /// The most that a bucket at the pace `new` could be missing, had it taken the same charges.
    fn most_missing_from(&self, new: Pace, now: Nanos) -> u128 {
        let spent = self.spent(now);
        // An earlier change may have forgiven what this bucket would still be missing.
        let is_long_ago = |at| new.over(now - at) >= new.capacity.into();
        if !new.is_slower_than(self.pace) && self.changed_at.is_none_or(is_long_ago) {
            return spent;
        }
        spent.max(u128::from(self.lifetime).saturating_sub(new.over(now - self.last_charge)))
    }
}
