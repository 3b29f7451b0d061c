//! What a server says of its quotas.

use std::time::Duration;

use super::limit::Limit;

/// How much of a quota a server says is left, for [`answered_with`](crate::ThrottlePermit::answered_with).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remaining {
    /// What it counts: requests for a [`Limit::Rate`], their cost for a [`Limit::Budget`], or a named cost.
    /// The throttle need not have such a limit itself.
    pub of: Limit,
    /// How much is left, after the request that was answered.
    pub left: u64,
    /// How soon there will be more.
    pub reset_in: Duration,
}

impl Remaining {
    /// Gathers the three fields.
    pub const fn new(of: Limit, left: u64, reset_in: Duration) -> Self {
        Self { of, left, reset_in }
    }
}
