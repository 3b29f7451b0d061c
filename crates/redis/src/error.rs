//! Why a request, or a connection, failed.

use std::error::Error;
use std::fmt;

use baton_sync::ThrottleError;
use redis::{ErrorKind, RedisError, ServerErrorKind};

use crate::redact;

/// Why a [`FleetThrottle`](crate::FleetThrottle) could not be made, or did not let a request through. The request
/// was charged nothing. No error shows a password: where a server's answer could repeat one, only its known phrases are kept.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum FleetError {
    /// The limits refused it, as a local throttle's would have.
    Refused(ThrottleError),
    /// Redis could not be reached: on connecting, or for as long as the request could wait.
    Unreachable(RedisError),
    /// The URL is not valid, or Redis turned the call down: for a wrong password, say, or because it is read-only or full.
    Redis(RedisError),
    /// The record is of a newer format than this release reads, or is no record at all.
    Format {
        /// The record's, if it has one.
        version: Option<u32>,
    },
    /// A setting is not valid.
    Setting {
        /// The builder's method for it.
        name: &'static str,
        /// What is wrong, as a sentence.
        problem: String,
    },
}

impl FleetError {
    /// The limits' refusal, if that is what this is.
    pub fn refusal(&self) -> Option<ThrottleError> {
        if let Self::Refused(refusal) = self { Some(*refusal) } else { None }
    }

    pub(crate) fn setting(name: &'static str, problem: &str) -> Self {
        Self::Setting { name, problem: format!("invalid throttle setting `{name}`: {problem}") }
    }

    /// Whether the call did not get through. A call that Redis knew for a repeat did.
    pub(crate) fn is_unreachable(&self) -> bool {
        matches!(self, Self::Unreachable(error) if error.code() != Some("BATONSTALE"))
    }

    /// Whether the server is a replica, is fenced off for want of replicas, is full, or cannot save.
    pub(crate) fn refuses_writes(&self) -> bool {
        ["READONLY", "NOREPLICAS", "OOM", "MISCONF"].into_iter().any(|code| self.says(code))
    }

    /// Whether Redis gave this error code.
    pub(crate) fn says(&self, code: &str) -> bool {
        matches!(self, Self::Redis(error) if error.code() == Some(code))
    }

    /// Tells what may pass by itself from what needs someone's attention.
    pub(crate) fn from_redis(error: RedisError) -> Self {
        use ServerErrorKind::{Ask, BusyLoading, ClusterDown, MasterDown, Moved, TryAgain};

        let error = redact::of_any_call(error);
        match (error.kind(), error.code()) {
            (_, Some("BATONFORMAT")) => {
                Self::Format { version: error.detail().and_then(|version| version.parse().ok()) }
            }
            (_, Some("BUSY" | "BATONSTALE")) => Self::Unreachable(error),
            (
                ErrorKind::Io
                | ErrorKind::ClusterConnectionNotFound
                | ErrorKind::MasterNameNotFoundBySentinel,
                _,
            )
            | (ErrorKind::Server(BusyLoading | ClusterDown | MasterDown | TryAgain), _) => {
                Self::Unreachable(error)
            }
            (ErrorKind::Server(Ask | Moved), _) => {
                Self::setting("connect", "this is a cluster, so bring a cluster connection")
            }
            // Before it has a password, Redis will not even read a long command.
            _ if error.detail().is_some_and(|detail| detail.contains("unauthenticated")) => {
                Self::Redis(
                    (ErrorKind::AuthenticationFailed, "it wants a password for authentication")
                        .into(),
                )
            }
            _ => Self::Redis(error),
        }
    }
}

impl From<ThrottleError> for FleetError {
    fn from(refusal: ThrottleError) -> Self {
        Self::Refused(refusal)
    }
}

impl fmt::Display for FleetError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(refusal) => refusal.fmt(f),
            Self::Unreachable(error) => write!(f, "Redis cannot be reached: {error}"),
            Self::Redis(error) => write!(f, "Redis cannot be used: {error}"),
            Self::Format { version: Some(version) } => {
                write!(
                    f,
                    "the throttle's record in Redis has the newer format {version}, and this release reads 1"
                )
            }
            Self::Format { version: None } => {
                f.write_str("the throttle's key in Redis holds something of an unknown format")
            }
            Self::Setting { problem, .. } => f.write_str(problem),
        }
    }
}

impl Error for FleetError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::Refused(refusal) => Some(refusal),
            Self::Unreachable(error) | Self::Redis(error) => Some(error),
            Self::Format { .. } | Self::Setting { .. } => None,
        }
    }
}
