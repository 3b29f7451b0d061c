//! Why a request or a setting is refused.

use std::error::Error;
use std::fmt;
use std::time::Duration;

/// Why a request was not let through. It was charged nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ThrottleError {
    /// The throttle is closed.
    Closed,
    /// It would have had to wait, and `max_queue` others already do. Or it was waiting in a full queue,
    /// and a request of a higher priority took its place.
    QueueFull,
    /// It waited for `max_wait`, or under `fail_fast` it would have.
    TimedOut,
    /// Its cost is more than a budget can ever hold.
    TooLarge,
    /// It would have had to wait. Only `try_acquire` and its kin give this.
    NotReady {
        /// When time alone will let it through, unless others come first. `None` if that depends on
        /// others: no slot is free, there is a queue, or the room is held by requests in transit.
        retry_after: Option<Duration>,
    },
    /// It has a cost for a budget that the throttle does not have.
    UnknownBudget {
        /// As the request gave it.
        name: &'static str,
    },
    /// Its key is new, and `max_keys` others are live.
    TooManyKeys,
    /// The server has done nothing but refuse, with no word on when to come back, for
    /// [`give_up_after`](crate::throttle::ThrottleBuilder::give_up_after).
    GaveUp,
}

impl fmt::Display for ThrottleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Closed => f.write_str("throttle closed"),
            Self::QueueFull => f.write_str("throttle queue is full"),
            Self::TimedOut => f.write_str("timed out waiting for the throttle"),
            Self::TooLarge => f.write_str("cost is more than the throttle's budget can ever hold"),
            Self::UnknownBudget { name } => write!(f, "the throttle has no budget named {name:?}"),
            Self::TooManyKeys => f.write_str("the throttle already has `max_keys` live keys"),
            Self::GaveUp => f.write_str("the server has refused every request for `give_up_after`"),
            Self::NotReady { retry_after: None } => f.write_str("throttle not ready"),
            Self::NotReady { retry_after: Some(wait) } => {
                write!(f, "throttle not ready; retry after {wait:?}")
            }
        }
    }
}

impl Error for ThrottleError {}

/// A setting is not valid. Nothing was built or changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError {
    setting: &'static str,
    problem: &'static str,
}

impl ConfigError {
    pub(super) fn new(setting: &'static str, problem: &'static str) -> Self {
        Self { setting, problem }
    }

    pub(super) fn check(
        valid: bool,
        setting: &'static str,
        problem: &'static str,
    ) -> Result<(), Self> {
        if valid { Ok(()) } else { Err(Self::new(setting, problem)) }
    }

    pub(super) fn check_max_concurrent(limit: usize) -> Result<(), Self> {
        Self::check(limit > 0, "max_concurrent", "it must not be zero")
    }

    /// The name of the builder method for the setting, such as `"max_concurrent"`.
    pub fn setting(&self) -> &'static str {
        self.setting
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "invalid throttle setting `{}`: {}", self.setting, self.problem)
    }
}

impl Error for ConfigError {}
