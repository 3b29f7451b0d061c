//! What a response says of one quota, whichever form it came in.

use std::time::Duration;

use baton_sync::throttle::Limit;
use baton_sync::throttle::limiter::Remaining;

use super::values::Count;

/// A [`Remaining`] of which any figure may be missing, and whose durations are not capped yet.
#[derive(Clone, Copy)]
pub(super) struct Report {
    pub of: Limit,
    pub left: Option<u64>,
    pub reset_in: Option<Duration>,
    pub limit: Option<u64>,
    pub period: Option<Duration>,
    pub is_bucket: bool,
    pub resets_in_part: bool,
    pub restores_limit: bool,
}

impl Report {
    /// Fills in the limit and the period from policies such as `10;w=1, 500;w=60`, if just one of them agrees with
    /// what is known already.
    pub fn with_policies(self, policies: impl Iterator<Item = Count>) -> Self {
        let mut fitting = policies.filter(|policy| {
            self.limit.is_none_or(|limit| limit == policy.count)
                && policy.window.is_some_and(|window| self.period.is_none_or(|p| p == window))
        });
        match fitting.next() {
            Some(policy) if fitting.all(|other| other == policy) => {
                Self { limit: Some(policy.count), period: policy.window, ..self }
            }
            _ => self,
        }
    }

    /// `None` without a count, or with neither a reset nor a period.
    pub fn remaining(self, cap: Duration) -> Option<Remaining> {
        // With no reset given, the quota is back within one period.
        let reset_in = self.reset_in.or(self.period)?;
        let mut remaining = Remaining::new(self.of, self.left?, reset_in.min(cap));
        remaining.limit = self.limit;
        remaining.period = self.period.map(|period| period.min(cap));
        (remaining.is_bucket, remaining.resets_in_part) = (self.is_bucket, self.resets_in_part);
        remaining.restores_limit = self.restores_limit;
        Some(remaining)
    }
}
