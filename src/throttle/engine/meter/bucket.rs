//! A token bucket, kept as the moment at which it will be full.
//!
//! Time is counted in *ticks* of `1 / count` nanoseconds, so a token takes exactly `period` ticks to
//! come back and no fraction is ever dropped.

use super::pace::Pace;
use crate::throttle::nanos::{NEVER, Nanos};

pub(super) type Ticks = u128;

/// Packed, so that a key that holds one needs no padding.
#[derive(Clone, Copy, Default)]
#[repr(C, packed(8))]
pub(crate) struct Bucket {
    /// `Ticks::MAX` stands for any moment too late to count.
    full_at: Ticks,
}

#[inline]
fn ticks_at(pace: Pace, now: Nanos) -> Ticks {
    Ticks::from(now) * Ticks::from(pace.count)
}

#[inline]
pub(super) fn ticks_for(pace: Pace, tokens: u128) -> Ticks {
    tokens.saturating_mul(pace.period.into())
}

/// As many tokens as `ticks` are at the pace `old`, in the ticks of `new`, rounded down.
pub(super) fn convert(ticks: Ticks, old: Pace, new: Pace) -> Ticks {
    let (old, new) = (Ticks::from(old.period), Ticks::from(new.period));
    (ticks / old).saturating_mul(new).saturating_add(ticks % old * new / old)
}

impl Bucket {
    pub(super) fn missing_this_much(pace: Pace, now: Nanos, missing: Ticks) -> Self {
        Self { full_at: ticks_at(pace, now).saturating_add(missing) }
    }

    #[inline]
    pub(super) fn missing(self, pace: Pace, now: Nanos) -> Ticks {
        self.full_at.saturating_sub(ticks_at(pace, now))
    }

    /// The first moment, from `now` on, by which `tokens` can have been taken. If they are more than the
    /// bucket holds, that takes emptying it on the way.
    #[inline]
    pub(crate) fn ready_at(self, pace: Pace, now: Nanos, tokens: u128) -> Nanos {
        let full_after = self.after(pace, now, tokens).full_at;
        let ready = full_after.saturating_sub(ticks_for(pace, pace.capacity.into()));
        match full_after {
            Ticks::MAX => NEVER,
            _ if ready <= ticks_at(pace, now) => now,
            _ => ready.div_ceil(pace.count.into()).try_into().unwrap_or(NEVER),
        }
    }

    /// The bucket once `tokens` are taken, whether or not it holds them.
    #[inline]
    pub(crate) fn after(self, pace: Pace, now: Nanos, tokens: u128) -> Self {
        let full_at = self.full_at.max(ticks_at(pace, now));
        Self { full_at: full_at.saturating_add(ticks_for(pace, tokens)) }
    }

    pub(super) fn give_back(&mut self, ticks: Ticks) {
        self.full_at = self.full_at.saturating_sub(ticks);
    }
}
