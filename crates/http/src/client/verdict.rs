//! What a response means for the throttle, and for the request that got it.

use std::time::Duration;

use baton_sync::throttle::limiter::{Remaining, ServerRefusal};
use http::{HeaderMap, StatusCode};

use crate::hints::{Hints, lone_reset};

/// gRPC's statuses, which come with HTTP's 200.
const RESOURCE_EXHAUSTED: &str = "8";
const UNAVAILABLE: &str = "14";
/// `UNKNOWN`, `DEADLINE_EXCEEDED`, `INTERNAL` and `DATA_LOSS`.
const GRPC_FAILURES: [&str; 4] = ["2", "4", "13", "15"];

/// Anthropic's and Cloudflare's "overloaded".
const OVERLOADED: u16 = 529;

pub(super) enum Verdict {
    /// The server dealt with the request, though perhaps only to say that it is wrong.
    Answered(Vec<Remaining>),
    /// The server failed, for no reason that it puts down to load.
    Failed(Vec<Remaining>),
    /// It is an error that asks for a wait, and is not known to be a refusal.
    Pause(Duration, Vec<Remaining>),
    Refused(ServerRefusal, Retry),
}

/// Whether a refused request may be sent again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Retry {
    /// The server has not acted on it.
    Always,
    /// The server may have acted on it.
    IfIdempotent,
    Never,
}

impl Verdict {
    /// No wait in the result is longer than `max_pause`.
    pub(super) fn of(status: StatusCode, headers: &HeaderMap, max_pause: Duration) -> Self {
        let Hints { retry_after, mut remaining } = Hints::read(headers, max_pause);
        let field = |name| headers.get(name).and_then(|value| value.to_str().ok()).map(str::trim);
        let is_grpc = |code| field("grpc-status") == Some(code);
        // Some servers put `Retry-After: 0` on everything.
        let wait = retry_after.filter(|wait| !wait.is_zero());
        let is_exhausted = remaining.iter().any(|quota| quota.left == 0);

        let retry = match status.as_u16() {
            429 => Retry::Always,
            // GitHub refuses with 403 too.
            403 if wait.is_some() || is_exhausted => Retry::Always,
            503 | OVERLOADED => Retry::IfIdempotent,
            _ if is_grpc(RESOURCE_EXHAUSTED) => Retry::Always,
            _ if is_grpc(UNAVAILABLE) => Retry::IfIdempotent,
            code => {
                return match wait.filter(|_| code >= 400) {
                    Some(wait) => Self::Pause(wait, remaining),
                    None if code >= 500 || GRPC_FAILURES.into_iter().any(is_grpc) => {
                        Self::Failed(remaining)
                    }
                    None => Self::Answered(remaining),
                };
            }
        };
        let says =
            |word| field("x-should-retry").is_some_and(|said| said.eq_ignore_ascii_case(word));
        let retry = match field("grpc-retry-pushback-ms") {
            _ if says("false") => Retry::Never,
            Some(pushback) if pushback.starts_with('-') => Retry::Never,
            _ if says("true") => Retry::Always,
            _ => retry,
        };

        // `Retry-After` has the last word on when to come back. A bucket's reset says how fast it refills, so it stays.
        for quota in remaining.iter_mut().filter(|quota| !quota.is_bucket) {
            quota.reset_in = wait.map_or(quota.reset_in, |wait| wait.min(quota.reset_in));
        }
        let mut refusal = ServerRefusal::default();
        refusal.retry_after = wait.or_else(|| lone_reset(headers, max_pause));
        (refusal.remaining, refusal.max_pause) = (remaining, max_pause);
        Self::Refused(refusal, retry)
    }
}
