//! How long a request may take to reach the server, for a throttle that was given no `max_transit`.
//!
//! Waiting for the answer is always safe, but a slow answer is rarely a slow journey, and a window that waits for slow
//! answers reopens late. So a charge waits for its answer where that costs little, and otherwise only for as long as a
//! journey can be expected to vary.

use crate::throttle::nanos::{Nanos, SECOND};

/// The least that a request is allowed if it probably opens a connection. That covers one lost handshake.
const NEW_CONNECTION: Nanos = SECOND;

/// Connections are taken to stay open for between one and two of these.
const CONNECTION_LIFE: Nanos = 10 * SECOND;

/// Each burst of refusals doubles the allowance, up to this many times, for this long.
const WIDENING: (u32, Nanos) = (3, 10 * SECOND);

/// How many of the latest answers the usual answer time is the mean of.
const ANSWERS_REMEMBERED: u32 = 32;

#[derive(Default)]
pub(super) struct Journey {
    usual_answer: Nanos,
    answers: u32,
    /// The most requests that were in flight in the last span of [`CONNECTION_LIFE`], and in this one.
    peaks: [usize; 2],
    span: u64,
    doublings: u32,
    widened_until: Nanos,
}

impl Journey {
    /// The transit time of a request that leaves now, as one of `concurrency`. It is at most `longest`.
    ///
    /// `allowance` is how long the meters can leave a charge open at little cost.
    pub(super) fn transit(
        &mut self,
        now: Nanos,
        concurrency: usize,
        allowance: Nanos,
        longest: Nanos,
    ) -> Nanos {
        let opens_connection = self.note_concurrency(now, concurrency);
        if now >= self.widened_until {
            self.doublings = 0;
        }
        let allowance = allowance.saturating_mul(1 << self.doublings);
        if self.usual_answer <= allowance {
            longest
        } else if opens_connection {
            allowance.max(NEW_CONNECTION).min(longest)
        } else {
            allowance.min(longest)
        }
    }

    /// Returns whether that is more than there have lately been.
    fn note_concurrency(&mut self, now: Nanos, concurrency: usize) -> bool {
        let span = now / CONNECTION_LIFE;
        if span != self.span {
            self.peaks = [if span == self.span + 1 { self.peaks[1] } else { 0 }, 0];
            self.span = span;
        }
        let is_peak = concurrency > self.peaks[0].max(self.peaks[1]);
        self.peaks[1] = self.peaks[1].max(concurrency);
        is_peak
    }

    pub(super) fn answered(&mut self, took: Nanos) {
        self.answers = (self.answers + 1).min(ANSWERS_REMEMBERED);
        let weight = Nanos::from(self.answers);
        self.usual_answer = self.usual_answer - self.usual_answer / weight + took / weight;
    }

    pub(super) fn widen(&mut self, now: Nanos) {
        self.doublings = (self.doublings + 1).min(WIDENING.0);
        self.widened_until = now.saturating_add(WIDENING.1);
    }
}
