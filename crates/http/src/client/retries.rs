//! How often one call may still be sent again.

use baton_sync::throttle::limiter::RetryAdvice;

pub(super) const DEFAULT_RETRIES: u32 = 3;

/// How many more there are by default, for refusals that other requests are getting too.
const SPARE_RETRIES: u32 = 12;

#[derive(Clone, Copy)]
pub(super) struct Retries {
    left: u32,
    spare: u32,
    /// Whether it goes on, whatever is left, for as long as the server's window is probably spent.
    outwaits_window: bool,
    has_reconnected: bool,
    /// How often the call has been refused.
    pub(super) refusals: u32,
}

impl Retries {
    /// `max_retries` is `None` for the default.
    pub(super) fn new(max_retries: Option<u32>, has_max_pause: bool) -> Self {
        Self {
            left: max_retries.unwrap_or(DEFAULT_RETRIES),
            spare: if max_retries.is_some() { 0 } else { SPARE_RETRIES },
            outwaits_window: max_retries.is_none() && !has_max_pause,
            has_reconnected: false,
            refusals: 0,
        }
    }

    /// Whether there may be another, so that a copy of the request is worth keeping.
    pub(super) fn any_left(self) -> bool {
        self.left > 0 || self.outwaits_window
    }

    /// Whether this is the first time that the call has lost its connection. RFC 9110 allows it no second retry for that.
    pub(super) fn may_reconnect(&mut self) -> bool {
        !std::mem::replace(&mut self.has_reconnected, true)
    }

    /// Returns whether there was one to spend.
    pub(super) fn spend(&mut self, advice: RetryAdvice) -> bool {
        let is_waiting = self.outwaits_window && advice.is_window_spent;
        let count = match advice.is_widespread {
            true if is_waiting => return true,
            true if self.spare > 0 => &mut self.spare,
            _ => &mut self.left,
        };
        std::mem::replace(count, count.saturating_sub(1)) > 0 || is_waiting
    }
}
