//! Changes to a running throttle.
//!
//! After a close or a new budget, the caller has the scheduler refuse the waiters that can no longer go.

use super::settings::Settings;
use super::state::Engine;
use crate::throttle::error::{ConfigError, ThrottleError};
use crate::throttle::limit::Limit;
use crate::throttle::nanos::Nanos;
use crate::throttle::rate::Rate;

impl Engine {
    pub(crate) fn set_max_concurrent(&mut self, limit: usize) {
        self.limits.max_concurrent = limit;
    }

    /// Changes a rate or budget, or adds it if it comes next in its kind.
    pub(crate) fn set_rate(&mut self, limit: Limit, rate: Rate) -> Result<(), ConfigError> {
        let limits = &mut self.limits;
        let previous = match limit {
            Limit::Rate(index) => index.checked_sub(1).map(Limit::Rate),
            Limit::Budget(index) => index.checked_sub(1).map(Limit::Budget),
            _ => None,
        };
        let follows = previous.is_none_or(|previous| limits.meters.has(previous));
        ConfigError::check(follows, limit.setting(), "the index is more than one past the last")?;
        limits.meters.set(limit, rate, limits.admitted);
        Ok(())
    }

    pub(crate) fn set_all(&mut self, settings: &Settings) {
        self.policy = settings.policy;
        self.limits.set_adaptive(settings.min_concurrent);
        self.set_max_concurrent(settings.max_concurrent);
        self.limits.meters.set_all(&settings.rates, self.limits.admitted);
    }

    pub(crate) fn pause_for(&mut self, span: Nanos) {
        self.limits.paused_until = self.limits.paused_until.max(self.now().saturating_add(span));
    }

    pub(crate) fn resume(&mut self) {
        self.limits.paused_until = 0;
    }

    /// From now on everyone is refused with `error`.
    pub(crate) fn close(&mut self, error: ThrottleError) {
        self.closed = Some(error);
    }
}
