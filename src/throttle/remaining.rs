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
    /// How long after the request reached the server the quota is reset. For a bucket, that is when it is full again.
    pub reset_in: Duration,
    /// How much the quota holds when none of it is spent, if the server says.
    pub limit: Option<u64>,
    /// The length of the quota's window, if the server says.
    pub period: Option<Duration>,
    /// Whether the quota is known to refill bit by bit until its reset. If not, the throttle looks for that in the counts.
    pub is_bucket: bool,
    /// Whether the reset is only when there is room for one more request, as the server has worked out. The throttle then
    /// guesses at nothing: it sends that one request, and waits for its answer to hear how much more there is.
    pub resets_in_part: bool,
    /// Whether the whole `limit` is back at the reset, which is the default. If not, the throttle counts only on what the limit
    /// gives, spread over its `period`, in the longest time to a reset that the server has stated, and on at least one request.
    pub restores_limit: bool,
}

impl Remaining {
    /// Gathers the three fields that every such report has.
    pub const fn new(of: Limit, left: u64, reset_in: Duration) -> Self {
        Self {
            of,
            left,
            reset_in,
            limit: None,
            period: None,
            is_bucket: false,
            resets_in_part: false,
            restores_limit: true,
        }
    }
}
