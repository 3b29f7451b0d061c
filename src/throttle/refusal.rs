//! A server's refusal of one request, and what the throttle advises about trying it again.

use std::time::Duration;
use std::vec::Vec;

use super::nanos::{MILLISECOND, Nanos, SECOND};
use super::priority::Seniority;
use super::remaining::Remaining;

/// The pause for a request that has nobody to take turns with, if it has been refused `earlier` times before.
pub(super) fn lone_pause(earlier: u32) -> Nanos {
    const PAUSES: [Nanos; 3] = [40 * MILLISECOND, SECOND, 3 * SECOND];
    PAUSES[earlier.min(2) as usize]
}

/// What a server said when it refused a request for its load, for [`refused`](crate::ThrottlePermit::refused).
///
/// ```
/// use baton_sync::throttle::limiter::ServerRefusal;
/// use std::time::Duration;
///
/// let mut refusal = ServerRefusal::default();
/// refusal.retry_after = Some(Duration::from_secs(30));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerRefusal {
    /// When the server said to come back. With `None` or zero the throttle chooses the pause.
    pub retry_after: Option<Duration>,
    /// What the server said is left of its quotas.
    pub remaining: Vec<Remaining>,
    /// The longest that this refusal may pause the throttle. The default is no limit.
    pub max_pause: Duration,
    /// How often this request has been refused before. A throttle that has no back-off of its own goes by that.
    pub earlier_refusals: u32,
}

impl Default for ServerRefusal {
    fn default() -> Self {
        let remaining = Default::default();
        Self { retry_after: None, remaining, max_pause: Duration::MAX, earlier_refusals: 0 }
    }
}

impl ServerRefusal {
    /// The wait that the server named, if it named one above zero.
    pub(super) fn hint(&self) -> Option<Duration> {
        self.retry_after.filter(|wait| !wait.is_zero())
    }
}

/// Whether and how to send a refused request again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RetryAdvice {
    /// `false` if the retry would have to wait for longer than `max_wait` or `max_pause`, or the throttle has given up.
    pub is_worth_retrying: bool,
    /// Whether other requests are being refused too, so that this refusal says little about this request.
    pub is_widespread: bool,
    /// Whether the server's window is probably spent, so that this refusal should not count against the request's retries.
    /// That is so if the server was serving lately, and has since refused everything for no more than 65 seconds. It is never so under a `max_wait`.
    pub is_window_spent: bool,
    /// The place in the queue for [the retry](crate::throttle::Request::seniority). It is the request's old one, unless
    /// the request was sent as a probe and another should have that role next.
    pub seniority: Seniority,
}

impl RetryAdvice {
    /// Advice to retry, or not to, in the place of `seniority`.
    pub const fn new(is_worth_retrying: bool, seniority: Seniority) -> Self {
        Self { is_worth_retrying, is_widespread: false, is_window_spent: false, seniority }
    }
}
