//! A gRPC call's deadline, which spans its time in the queue and all its attempts.

use std::time::{Duration, Instant};

use baton_sync::ThrottleError;
use baton_sync::time::{Clock, SystemClock, timeout};
use http::{HeaderMap, HeaderValue};

use crate::BoxError;

const FIELD: &str = "grpc-timeout";

/// The field has up to eight digits, and then one of these units, given here in nanoseconds.
const LARGEST: u32 = 99_999_999;
const UNITS: [(char, u64); 6] = [
    ('n', 1),
    ('u', 1_000),
    ('m', 1_000_000),
    ('S', 1_000_000_000),
    ('M', 60_000_000_000),
    ('H', 3_600_000_000_000),
];

#[derive(Clone, Copy)]
pub(super) struct Deadline {
    start: Instant,
    length: Duration,
}

impl Deadline {
    /// That of a call with these headers, which starts now.
    pub(super) fn of(headers: &HeaderMap) -> Option<Self> {
        let text = headers.get(FIELD)?.to_str().ok()?;
        let length = UNITS.iter().find_map(|&(unit, nanos)| {
            let count = text.strip_suffix(unit)?.parse().ok().filter(|&count| count <= LARGEST)?;
            Some(Duration::from_nanos(nanos) * count)
        })?;
        Some(Self { start: SystemClock.now(), length })
    }

    pub(super) fn left(self) -> Duration {
        self.length.saturating_sub(SystemClock.now() - self.start)
    }

    /// Gives up on `admission` at the deadline.
    pub(super) async fn bound<T>(
        self,
        admission: impl Future<Output = Result<T, BoxError>>,
    ) -> Result<T, BoxError> {
        let outcome = match self.left() {
            Duration::ZERO => None,
            left => timeout(SystemClock, left, admission).await.ok(),
        };
        outcome.unwrap_or_else(|| Err(ThrottleError::TimedOut.into()))
    }

    /// Gives an attempt the time that is left, which the channel and the server enforce. Returns whether that is less than
    /// half of the whole, so that a timeout says little of the server.
    pub(super) fn pass_on(self, headers: &mut HeaderMap) -> bool {
        let left = self.left();
        let counts = UNITS.iter().map(|&(unit, nanos)| (left.as_nanos() / u128::from(nanos), unit));
        let mut fitting = counts.filter(|&(count, _)| count <= LARGEST.into());
        let (count, unit) = fitting.next().expect("no more is left than the field held");
        let value = HeaderValue::try_from(format!("{}{unit}", count.max(1)));
        headers.insert(FIELD, value.expect("digits and a letter make a valid value"));
        left < self.length / 2
    }
}
