//! What a server's own counts allow.
//!
//! A report says what was left of one quota when one request arrived. What may be sent now is that figure, less what
//! the server had not yet seen, plus what has come back since.
//!
//! A report only *binds* the throttle if it is news. Where a limit was typed in and the server has as much left as the
//! meters expected, it is not, and so rounded or stale counts cost nothing.

use std::vec::Vec;

use crate::throttle::engine::cost::Cost;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{MILLISECOND, NEVER, Nanos, SECOND, nanos};
use crate::throttle::remaining::Remaining;

/// Requests that leave this close together may reach the server in either order.
const REORDERING: Nanos = 150 * MILLISECOND;

/// How late a reset may be stated. Servers round it up to a second, and their `Date` down.
pub(super) const ROUNDING: Nanos = 2 * SECOND;

/// News binds for this many of the quota's periods.
const PERIODS_BOUND: Nanos = 3;

/// What a refusal leaves of the share of a refill that the throttle counts on, and what a success makes of it.
const SHARE_CUT: f64 = 0.7;
const SHARE_REGAINED: f64 = 1.004;

/// A budget's margin is at most this many requests, and for rounding one of this many parts of its limit.
const MARGIN_REQUESTS: u128 = 4;
const ROUNDING_PARTS: u64 = 50;

/// One report, and what the throttle knows of the request that brought it.
pub(super) struct Report<'a> {
    pub(super) said: &'a Remaining,
    pub(super) serial: u64,
    pub(super) departed_at: Nanos,
    /// All that had left by then, the request itself included.
    pub(super) spent_by_then: u128,
    /// What has left that the figure may not include.
    pub(super) unseen: u128,
    /// All that has left by now, with what is still in transit counted twice.
    pub(super) spent_and_in_transit: u128,
    /// What the request itself counts for.
    pub(super) amount: u64,
    /// Whether the figure is less than the meters expected, or there is no meter for it.
    pub(super) is_news: bool,
    pub(super) is_refusal: bool,
    /// What a bucket that was typed in for this quota gains each nanosecond.
    pub(super) typed_refill: Option<f64>,
}

#[derive(Default)]
pub(super) struct Quotas(Vec<(Limit, Quota)>);

#[derive(Default)]
struct Quota {
    is_budget: bool,
    /// The figure, as of this moment.
    left: u64,
    as_of: Nanos,
    /// What has left that the figure does not include.
    unseen: u128,
    /// All that had left when the request that brought the figure did.
    spent_by_then: u128,
    /// The reset that came with the figure, and the next one, which is later once that has passed.
    stated_reset: Nanos,
    reset_at: Nanos,
    limit: Option<u64>,
    /// As the server states it, or else the longest reset that it has given.
    period: Nanos,
    /// What comes back each nanosecond before the reset. It is 0 for a fixed window.
    refill: f64,
    /// How much of the refill is thought to be left for this throttle.
    own_share: f64,
    resets_in_part: bool,
    /// Where a reset need not restore the limit, the most that the stated rate gives in the time to any reset so far.
    restored: Option<u64>,
    /// Whether the counts have shown that something comes back before the reset.
    is_gradual: bool,
    /// Requests from this one on left after the figure came, so what they hear is newer whatever it is.
    first_newer: u64,
    binds_until: Nanos,
    /// Until when someone else is known to be spending it too.
    contended_until: Nanos,
    /// An earlier figure to compare later ones with: its moment, its reset, and its sum with all that had left.
    baseline: (Nanos, Nanos, u128),
}

impl Quotas {
    pub(super) fn depart(&mut self, cost: &Cost) {
        self.0.iter_mut().for_each(|(of, quota)| quota.unseen += u128::from(cost.against(*of)));
    }

    /// A request has been answered, with figures for the quotas in `said`. A quota is forgotten if a request
    /// that left after its reset is told nothing of it.
    pub(super) fn answered(&mut self, serial: u64, departed_at: Nanos, said: &[Remaining]) {
        self.0.retain(|(of, quota)| {
            let is_told = said.iter().any(|said| said.of == *of);
            is_told || serial < quota.first_newer || departed_at < quota.stated_reset
        });
    }

    /// `next_serial` is that of the next request to leave.
    pub(super) fn report(&mut self, report: &Report<'_>, next_serial: u64, now: Nanos) {
        let of = report.said.of;
        let index = self.0.iter().position(|entry| entry.0 == of).unwrap_or_else(|| {
            self.0.push((
                of,
                Quota { is_budget: of.is_budget(), own_share: 1.0, ..Quota::default() },
            ));
            self.0.len() - 1
        });
        self.0[index].1.take(report, next_serial, now);
    }

    /// Starts the next window of each quota whose limit is known, so that it holds until a newer figure comes.
    pub(super) fn advance(&mut self, now: Nanos) {
        for (_, quota) in self.0.iter_mut().filter(|(_, quota)| now >= quota.reset_at) {
            quota.roll_over(now);
        }
    }

    /// When every quota that binds will have room for `amount`. `is_alone` is whether that is one request with no
    /// other in transit. With `has_own_pace`, the throttle is trusted wherever the figures may be out of date.
    pub(super) fn ready_at(
        &self,
        now: Nanos,
        amount: impl Fn(Limit) -> u128,
        is_alone: bool,
        has_own_pace: bool,
    ) -> Nanos {
        let ready_at = |(of, quota): &(Limit, Quota)| {
            let ready_at = quota.ready_at(now, amount(*of).max(1), is_alone);
            let trusted_from = match quota.left {
                _ if !has_own_pace => NEVER,
                0 => quota.stated_reset,
                _ => quota.stated_reset.saturating_sub(ROUNDING),
            };
            ready_at.min(trusted_from).min(quota.binds_until)
        };
        self.0.iter().map(ready_at).fold(now, Nanos::max)
    }

    pub(super) fn any_resets_in_part(&self) -> bool {
        self.0.iter().any(|(_, quota)| quota.resets_in_part)
    }

    /// When the last that could hold anyone up is reset.
    pub(super) fn reset_at(&self) -> Nanos {
        self.0.iter().map(|(_, it)| it.stated_reset.min(it.binds_until)).max().unwrap_or(0)
    }
}

impl Quota {
    fn take(&mut self, report: &Report<'_>, next_serial: u64, now: Nanos) {
        let (said, as_of) = (report.said, report.departed_at);
        let reset_in = nanos(said.reset_in);
        // The request arrived a little after it left, and no later than now.
        let reset_at = now.min(as_of.saturating_add(REORDERING)).saturating_add(reset_in);
        self.period = said.period.map_or(self.period.max(reset_in), nanos);
        if report.is_news || report.is_refusal {
            let span = self.period.max(reset_in).saturating_mul(PERIODS_BOUND);
            self.binds_until =
                if said.limit.or(self.limit).is_some() { now.saturating_add(span) } else { NEVER };
        } else if said.limit.is_none() && now >= self.contended_until {
            self.binds_until = 0;
        }

        // Of requests that may have arrived in either order, the one with the lowest figure arrived last.
        let is_newer = report.serial >= self.first_newer || as_of > self.as_of + REORDERING;
        let is_older = as_of + REORDERING < self.as_of;
        if !is_newer && (is_older || said.left >= self.left) {
            if !is_older {
                self.unseen = self.unseen.saturating_sub(report.amount.into());
            } else if said.left >= self.left {
                // Of the requests that left before the figure, only those still in transit can be missing from it.
                let at_most = report.spent_and_in_transit.saturating_sub(self.spent_by_then);
                self.unseen = self.unseen.min(at_most);
            }
            return;
        }
        let observed_refill = self.compare_with_baseline(report, reset_at);
        // A request that the figures had room for and that is refused shows that others take part of what comes back.
        let is_surprise = report.is_refusal && self.refill > 0.0;
        self.own_share =
            (self.own_share * if is_surprise { SHARE_CUT } else { SHARE_REGAINED }).clamp(0.1, 1.0);
        self.refill = self.own_share * self.refill_by(report, observed_refill);
        // Each figure of one fixed window gives its reset, rounded up. The earliest is the closest.
        let is_same_window =
            as_of < self.stated_reset && reset_at < self.stated_reset.saturating_add(SECOND);
        self.resets_in_part = said.resets_in_part;
        let share = said.period.map_or(0.0, |period| said.reset_in.div_duration_f64(period));
        let restored = (share * said.limit.unwrap_or(0) as f64) as u64;
        self.restored = (!said.restores_limit).then(|| restored.max(self.restored.unwrap_or(1)));
        let keeps_reset =
            self.refill == 0.0 && !self.resets_in_part && is_same_window && said.left <= self.left;
        self.stated_reset = if keeps_reset { reset_at.min(self.stated_reset) } else { reset_at };
        (self.left, self.as_of, self.unseen) = (said.left, as_of, report.unseen);
        self.spent_by_then = report.spent_by_then;
        (self.reset_at, self.limit, self.first_newer) =
            (self.stated_reset, said.limit, next_serial);
    }

    /// A figure, added to all that this throttle has sent, stays the same within a fixed window that nobody else uses.
    /// If it rises, the quota refills gradually, and this returns how fast. If it falls, someone else is spending.
    fn compare_with_baseline(&mut self, report: &Report<'_>, reset_at: Nanos) -> f64 {
        let (as_of, sum) =
            (report.departed_at, report.spent_by_then + u128::from(report.said.left));
        let (then, reset_then, sum_then) = self.baseline;
        let elapsed = as_of.saturating_sub(then);
        // A server may not count what it refuses, so figures from before and after a refusal cannot be compared.
        if report.is_refusal {
            self.baseline = (0, 0, 0);
            return self.refill / self.own_share;
        }
        if reset_then != 0 && elapsed < 2 * REORDERING {
            return self.refill / self.own_share;
        }
        self.baseline = (as_of, reset_at.max(1), sum);
        // Overtaking on the way accounts for a difference of about what leaves in that time.
        let noise = report.unseen.min(u128::from(report.amount) * 8) + u128::from(report.amount);
        let is_before_reset = as_of.saturating_add(ROUNDING + REORDERING) < reset_then;
        if reset_then != 0 && sum + noise < sum_then {
            self.contended_until = as_of.saturating_add(self.period.saturating_mul(PERIODS_BOUND));
        }
        self.is_gradual |= is_before_reset && sum > sum_then + noise;
        if reset_then == 0 { 0.0 } else { sum.saturating_sub(sum_then) as f64 / elapsed as f64 }
    }

    fn refill_by(&self, report: &Report<'_>, observed: f64) -> f64 {
        let said = report.said;
        let is_gradual = self.is_gradual && !said.resets_in_part;
        if !(said.is_bucket || is_gradual || report.typed_refill.is_some()) {
            return 0.0;
        }
        let until_full = said.limit.filter(|_| !said.reset_in.is_zero()).map(|limit| {
            let to_fill = limit.saturating_sub(said.left) as f64 / nanos(said.reset_in) as f64;
            // A sliding window's reset is when its oldest request expires, and not when all have.
            if said.is_bucket { to_fill } else { to_fill.min(limit as f64 / self.period as f64) }
        });
        report.typed_refill.or(until_full).unwrap_or(observed)
    }

    fn roll_over(&mut self, now: Nanos) {
        if let (Some(limit), true) = (self.limit, self.period > 0 && self.refill == 0.0) {
            let periods = (now - self.reset_at) / self.period + 1;
            self.reset_at = self.reset_at.saturating_add(periods.saturating_mul(self.period));
            let unspent = u128::from(self.left).saturating_sub(self.unseen) as u64;
            let left = unspent.saturating_add(self.restored.unwrap_or(limit));
            (self.left, self.unseen) = (left.min(limit), 0);
        }
    }

    /// What is left unspent of a budget that refills. Refunds put its figures out of order while several requests are out,
    /// and after a refusal they are taken to be rounded. A bucket that is kept a little above empty gives its whole rate
    /// all the same.
    fn margin(&self, amount: u128, is_alone: bool) -> u128 {
        if self.refill == 0.0 || !self.is_budget {
            return 0;
        }
        let rounding =
            self.limit.filter(|_| self.own_share < 1.0).map_or(0, |limit| limit / ROUNDING_PARTS);
        u128::from(rounding) + if is_alone { 0 } else { self.unseen.min(amount * MARGIN_REQUESTS) }
    }

    fn ready_at(&self, now: Nanos, amount: u128, is_alone: bool) -> Nanos {
        // Whoever else is spending has probably spent as much since the figure as this throttle has.
        let others = if now < self.contended_until { self.unseen + amount } else { 0 };
        let missing = (self.unseen + amount + others + self.margin(amount, is_alone))
            .saturating_sub(self.left.into());
        // Where nothing says when there will be room, one request at a time goes until one of them brings a figure.
        let alone_from = |moment: Nanos| if is_alone || now < moment { moment } else { NEVER };
        if missing == 0 {
            now
        } else if self.refill > 0.0 {
            let refilled =
                self.as_of.saturating_add((missing as f64 / self.refill).ceil() as Nanos);
            refilled.min(alone_from(self.stated_reset.max(self.as_of.saturating_add(self.period))))
        } else if self.restored.is_some() || self.limit.is_some_and(|limit| amount > limit.into()) {
            alone_from(self.stated_reset)
        } else {
            alone_from(self.reset_at)
        }
    }
}
