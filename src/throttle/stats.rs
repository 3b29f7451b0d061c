//! What a throttle tells of itself.

use std::time::Duration;

use super::error::ThrottleError;
use super::limit::Limit;
use super::nanos::Nanos;
use super::rate::Rate;

/// A snapshot of a throttle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Permits held now.
    pub in_flight: usize,
    /// Requests waiting now, with those that are woken and have yet to be polled.
    pub queued: usize,
    /// Requests let through so far.
    pub admitted: u64,
    /// Requests given a [`ThrottleError`] so far. Cancelled ones are not counted.
    pub refused: u64,
    /// The same, by cause.
    pub refusals: Refusals,
    /// Requests that the server has [refused](super::ThrottlePermit::refused) so far, as with a 429.
    pub server_refusals: u64,
    /// How many of the `admitted` were [retries](super::Request::seniority).
    pub retries: u64,
    /// Permits that have ended as [`failed`](super::ThrottlePermit::failed). An HTTP client marks each call that ends in a
    /// 5xx, a timeout, a lost connection or a refusal by the server.
    pub failures: u64,
    /// What the request at the front of the queue waits for. `None` if nobody waits for a limit.
    pub held_up_by: Option<Limit>,
    /// How long the oldest request that is still waiting has waited.
    pub longest_wait: Duration,
    /// The waits that are over, however they ended. A request that goes at once is not one.
    pub waits: u64,
    /// What those waits took, together.
    pub waited: Duration,
    /// What is left of the pause.
    pub paused_for: Duration,
    /// The present limit on concurrency.
    pub max_concurrent: Option<usize>,
    /// The first rate at present. [`Throttle::rates`](super::Throttle::rates) has them all.
    pub rate: Option<Rate>,
    /// The first unnamed budget at present.
    pub budget: Option<Rate>,
    /// How many requests an adaptive throttle now lets be in flight.
    pub learned_concurrency: Option<usize>,
    /// The pace that an adaptive throttle now keeps to. It is rounded, and there is none until the server has refused a request or run
    /// out of a quota.
    pub learned_rate: Option<Rate>,
    /// The even pace that the throttle has fallen back on, because the server refused it while inside its limits.
    ///
    /// It spaces out the rate with the shortest period. If that period is over a minute, the gaps are ten seconds at most. Each
    /// further round of refusals slows it by 3%. It ends ten seconds after a stray refusal. After several it lasts at least two
    /// minutes, and for as long as there is a backlog. A throttle with no rate finds its pace as an adaptive one does.
    pub even_pace: Option<Rate>,
}

/// How many requests were given each [`ThrottleError`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is named for its error")]
pub struct Refusals {
    pub closed: u64,
    pub queue_full: u64,
    pub timed_out: u64,
    pub too_large: u64,
    pub not_ready: u64,
    pub unknown_budget: u64,
    pub too_many_keys: u64,
    pub gave_up: u64,
}

impl Refusals {
    fn count(&mut self, error: ThrottleError) {
        *match error {
            ThrottleError::Closed => &mut self.closed,
            ThrottleError::QueueFull => &mut self.queue_full,
            ThrottleError::TimedOut => &mut self.timed_out,
            ThrottleError::TooLarge => &mut self.too_large,
            ThrottleError::NotReady { .. } => &mut self.not_ready,
            ThrottleError::UnknownBudget { .. } => &mut self.unknown_budget,
            ThrottleError::TooManyKeys => &mut self.too_many_keys,
            ThrottleError::GaveUp => &mut self.gave_up,
        } += 1;
    }
}

/// The running counts behind [`Stats`].
#[derive(Default)]
pub(super) struct Counters {
    pub(super) refused: u64,
    pub(super) refusals: Refusals,
    pub(super) server_refusals: u64,
    pub(super) retries: u64,
    pub(super) failures: u64,
    waits: u64,
    /// A large queue adds up to centuries within days, so this is wider than [`Nanos`].
    waited: u128,
}

impl Counters {
    pub(super) fn count_refusal(&mut self, error: ThrottleError) {
        self.refused += 1;
        self.refusals.count(error);
    }

    #[inline]
    pub(super) fn count_wait(&mut self, span: Nanos) {
        self.waits += 1;
        self.waited += u128::from(span);
    }

    pub(super) fn stats(&self) -> Stats {
        let (seconds, nanos) = (self.waited / 1_000_000_000, self.waited % 1_000_000_000);
        Stats {
            refused: self.refused,
            refusals: self.refusals,
            server_refusals: self.server_refusals,
            retries: self.retries,
            failures: self.failures,
            waits: self.waits,
            waited: Duration::new(seconds.try_into().unwrap_or(u64::MAX), nanos as u32),
            ..Stats::default()
        }
    }
}
