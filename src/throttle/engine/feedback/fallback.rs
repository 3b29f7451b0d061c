//! The even pace of a throttle that is refused while inside its limits.
//!
//! Such a server probably counts in a way that allows less of a burst than the throttle does, and an even pace suits
//! every way of counting. If that is refused too, the throttle slows a little each time, and creeps back up.

use super::backoff::Round;
use crate::throttle::nanos::{Nanos, SECOND};

/// What is left of the pace after a refusal at an even pace, and the least that it falls to.
const CUT: f64 = 0.97;
const SLOWEST: f64 = 0.05;

/// An outage, however long, brings no more cuts than this.
const MOST_CUTS: u32 = 6;

/// How many requests it takes to win one cut back. Near the full rate that is many, so that refusals stay rare. Further
/// down it is few, so that refusals which have nothing to do with the pace cannot drag it there.
const NEAR_FULL: f64 = 0.93;
const RECOVERY_NEAR_FULL: f64 = 1_000.0;
const RECOVERY_BELOW: f64 = 60.0;

/// How long the even pace lasts after a stray refusal.
const AFTER_A_STRAY: Nanos = 10 * SECOND;

/// After several, it lasts at least this long. That doubles, up to this many times, whenever it has to start again.
const AFTER_SEVERAL: (Nanos, u32) = (120 * SECOND, 5);

/// A refusal this long after the pace has worn off is taken for a stray again.
const MEMORY: Nanos = 600 * SECOND;

#[derive(Default)]
pub(super) struct Fallback {
    /// The share of the rates at which departures are spaced. `None` while they are not.
    share: Option<f64>,
    until: Nanos,
    is_stray: bool,
    /// How often it has started, with no long calm between.
    starts: u32,
    /// The cuts since a request last passed.
    cuts: u32,
}

impl Fallback {
    pub(super) fn share(&self) -> Option<f64> {
        self.share
    }

    /// `resumes_at` is when the throttle's pause ends, and `is_even` whether the request had left at an even pace.
    pub(super) fn refused(&mut self, round: Round, is_even: bool, resumes_at: Nanos) {
        if self.share.is_none() {
            let is_calm = self.starts == 0 || resumes_at >= self.until.saturating_add(MEMORY);
            self.starts = if is_calm { 1 } else { self.starts + 1 };
        }
        self.is_stray = round == Round::First && self.share.is_none() && self.starts == 1;
        self.cuts = if round == Round::First { 0 } else { self.cuts };
        let is_cut = round != Round::Same && is_even && self.cuts < MOST_CUTS;
        self.cuts += u32::from(is_cut);
        let cut = if is_cut { CUT } else { 1.0 };
        self.share = Some((self.share.unwrap_or(1.0) * cut).max(SLOWEST));
        let after_several = AFTER_SEVERAL.0 << (self.starts - 1).min(AFTER_SEVERAL.1);
        self.until =
            resumes_at.saturating_add(if self.is_stray { AFTER_A_STRAY } else { after_several });
    }

    pub(super) fn succeeded(&mut self) {
        if let Some(share) = &mut self.share {
            let requests = if *share < NEAR_FULL { RECOVERY_BELOW } else { RECOVERY_NEAR_FULL };
            *share = (*share * CUT.powf(-1.0 / requests)).min(1.0);
        }
    }

    /// Whether it has worn off by `now`, given when the pace last held a request up.
    ///
    /// Unless the refusal was a stray, it stays while there is a backlog, which a burst would not clear any sooner.
    pub(super) fn is_over(&self, now: Nanos, spaced_until: Nanos) -> bool {
        now >= self.until && (self.is_stray || now >= spaced_until.saturating_add(AFTER_A_STRAY))
    }

    pub(super) fn end(&mut self) {
        self.share = None;
    }

    pub(super) fn matters_until(&self) -> Nanos {
        self.until
    }
}
