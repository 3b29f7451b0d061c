//! What a response means for the throttle, and for the request that got it.

use std::time::Duration;

use http::{HeaderMap, StatusCode};

use crate::hints::{Hints, lone_reset};

/// gRPC's statuses, which come with HTTP's 200.
const RESOURCE_EXHAUSTED: &str = "8";
const UNAVAILABLE: &str = "14";
const DEADLINE_EXCEEDED: &str = "4";
/// `UNKNOWN`, `INTERNAL` and `DATA_LOSS`.
const GRPC_FAILURES: [&str; 3] = ["2", "13", "15"];

/// `RESOURCE_EXHAUSTED` also answers a message that is too large, and only the words tell that from overload. These are
/// those of gRPC's C core, Go, Java, .NET and Node, of Connect, and of tonic.
const OVERSIZED: [&str; 10] = [
    "message larger than max",
    "decompression larger than max",
    "metadata size exceeds",
    "message too large",
    "message exceeds maximum size",
    "maximum configured message size",
    "a size larger than",
    "larger than configured max",
    "while decompressing message",
    "body with more than",
];

/// Anthropic's and Cloudflare's "overloaded".
const OVERLOADED: u16 = 529;

/// What a response means, for [`judge_with`](crate::ThrottleClientLayer::judge_with).
///
/// ```
/// use baton_sync_http::Verdict;
/// use std::time::Duration;
///
/// // A server that refuses with 420, and wants a minute's rest.
/// fn judge(status: http::StatusCode, _: &http::HeaderMap, usual: Verdict) -> Verdict {
///     if status == 420 { Verdict::overload().wait_for(Duration::from_secs(60)) } else { usual }
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Verdict {
    pub(super) outcome: Outcome,
    pub(super) retry: Retry,
    wait: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Success,
    Failure,
    /// A failure, which an adaptive throttle takes for overload.
    Timeout,
    Overload,
}

/// Whether a refused request may be sent again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Retry {
    /// The server has not acted on it.
    Always,
    /// The server may have acted on it.
    IfIdempotent,
    Never,
}

impl Verdict {
    /// The server dealt with the request, though perhaps only to say that it is wrong.
    pub const fn success() -> Self {
        Self { outcome: Outcome::Success, retry: Retry::Never, wait: None }
    }

    /// The server failed, for a reason that has nothing to do with load. The throttle learns nothing from it.
    pub const fn failure() -> Self {
        Self { outcome: Outcome::Failure, ..Self::success() }
    }

    /// The server refused the request for its load, and has not acted on it. The throttle backs off, and the request is
    /// retried whatever its method.
    pub const fn overload() -> Self {
        Self { outcome: Outcome::Overload, retry: Retry::Always, wait: None }
    }

    /// The throttle is also to pause for this long, within `max_pause`. Zero means that the server named no time.
    pub const fn wait_for(self, wait: Duration) -> Self {
        Self { wait: if wait.is_zero() { None } else { Some(wait) }, ..self }
    }

    /// The caller is to get this response, and the request is not sent again.
    pub const fn do_not_retry(self) -> Self {
        Self { retry: Retry::Never, ..self }
    }

    /// Whether it is a [`success`](Self::success).
    pub fn is_success(self) -> bool {
        self.outcome == Outcome::Success
    }

    /// Whether it is an [`overload`](Self::overload).
    pub fn is_overload(self) -> bool {
        self.outcome == Outcome::Overload
    }

    /// The pause that it asks for.
    pub const fn wait(self) -> Option<Duration> {
        self.wait
    }

    /// The verdict by the table on the crate's page. `hints` are those of `headers`, capped at `max_pause`.
    pub(super) fn usual(
        status: StatusCode,
        headers: &HeaderMap,
        hints: &Hints,
        max_pause: Duration,
    ) -> Self {
        let field = |name| headers.get(name).and_then(|value| value.to_str().ok()).map(str::trim);
        let is_grpc = |code| field("grpc-status") == Some(code);
        // Some servers put `Retry-After: 0` on everything.
        let wait = hints.retry_after.filter(|wait| !wait.is_zero());
        let is_exhausted = hints.remaining.iter().any(|quota| quota.left == 0);
        let says =
            |word| field("x-should-retry").is_some_and(|said| said.eq_ignore_ascii_case(word));
        let retry = if says("false") { Retry::Never } else { Retry::IfIdempotent };
        let pushbacks = headers.get_all("grpc-retry-pushback-ms");
        let is_oversized = || {
            let message = field("grpc-message").unwrap_or_default().replace("%20", " ");
            let message = message.to_ascii_lowercase();
            wait.is_none() && OVERSIZED.iter().any(|words| message.contains(words))
        };
        let timeout = Self { outcome: Outcome::Timeout, retry, wait };

        let retry = match status.as_u16() {
            429 => Retry::Always,
            // GitHub refuses with 403 too.
            403 if wait.is_some() || is_exhausted => Retry::Always,
            503 | OVERLOADED => Retry::IfIdempotent,
            _ if is_grpc(RESOURCE_EXHAUSTED) && !is_oversized() => Retry::Always,
            _ if is_grpc(UNAVAILABLE) => Retry::IfIdempotent,
            504 => return timeout,
            400.. if wait.is_some() => return Self { wait, ..Self::failure() },
            500.. => return Self::failure(),
            _ if is_grpc(DEADLINE_EXCEEDED) => return timeout,
            _ if GRPC_FAILURES.into_iter().any(is_grpc) => return Self::failure(),
            _ => return Self::success(),
        };
        // gRPC takes a pushback that is negative, or is no integer of 32 bits, for a request not to retry.
        let is_delay = |text: &str| text.trim().parse::<i32>().is_ok_and(|delay| delay >= 0);
        let retry = match retry {
            _ if says("false") => Retry::Never,
            _ if !pushbacks.iter().all(|value| value.to_str().is_ok_and(is_delay)) => Retry::Never,
            _ if says("true") => Retry::Always,
            _ => retry,
        };
        Self { retry, wait: wait.or_else(|| lone_reset(headers, max_pause)), ..Self::overload() }
    }
}
