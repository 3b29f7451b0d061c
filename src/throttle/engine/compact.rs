//! The one shortcut: until a throttle has had anything to do but count, it is only its meters and three counts.
//!
//! That is what makes an idle key small, and a limit that is not reached cheap. The first request that must wait or
//! whose charge stays open, and any other event, expands it into an [`Engine`] for good. A test checks that the two
//! decide alike.

use std::boxed::Box;

use super::charge::{Charge, Receipt};
use super::meter::{Bucket, Meters, Pace};
use super::request::{Grant, RequestSpec};
use super::settings::Settings;
use super::state::Engine;
use crate::throttle::limit::Limit;
use crate::throttle::nanos::{NEVER, Nanos};

/// An enum at the top, so that its tag shares a word with the counts.
pub(crate) enum Compact {
    /// There is one rate, and it is a bucket. Its pace is in the settings, which many keys share.
    Bucket(Counts, Bucket),
    /// `None` if there is no rate.
    Meters(Counts, Option<Box<Meters>>),
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    admitted: u32,
    in_flight: u32,
    not_ready: u32,
}

#[inline]
fn lone_bucket(settings: &Settings) -> Option<Pace> {
    match settings.rates[..] {
        [(Limit::Rate(_), rate)] if rate.is_bucket() => Some(Pace::of(rate)),
        _ => None,
    }
}

impl Compact {
    pub(crate) fn new(settings: &Settings) -> Self {
        let meters =
            || (!settings.rates.is_empty()).then(|| Box::new(Meters::new(&settings.rates)));
        match lone_bucket(settings) {
            Some(_) => Self::Bucket(Counts::default(), Bucket::default()),
            None => Self::Meters(Counts::default(), meters()),
        }
    }

    #[inline]
    fn counts(&mut self) -> &mut Counts {
        let (Self::Bucket(counts, _) | Self::Meters(counts, _)) = self;
        counts
    }

    /// How long the request would have to wait: 0 if it fits, and [`NEVER`] for a slot. `None` if it takes an engine to tell.
    #[inline]
    pub(crate) fn wait_for(
        &mut self,
        settings: &Settings,
        request: &RequestSpec,
        now: Nanos,
    ) -> Option<Nanos> {
        let Counts { admitted, in_flight, not_ready } = *self.counts();
        if request.transit_under(&settings.policy) > 0
            || request.seniority.is_some()
            || request.cost.named().len() > 0
            || settings.min_concurrent.is_some()
            || settings.rates.iter().any(|(_, rate)| rate.is_even)
            || admitted.max(not_ready) == u32::MAX
        {
            return None;
        }
        let ready_at = match self {
            Self::Bucket(_, bucket) => bucket.ready_at(lone_bucket(settings)?, now, 1),
            Self::Meters(_, None) => now,
            Self::Meters(_, Some(meters)) => {
                meters.advance(now);
                let obstacle = meters.obstacle(|limit| request.cost.against(limit).into());
                obstacle.map_or(now, |obstacle| obstacle.until)
            }
        };
        let has_slot = (in_flight as usize) < settings.max_concurrent;
        // Only a cost that is too large is never ready.
        (ready_at != NEVER).then(|| if has_slot { ready_at - now } else { NEVER })
    }

    /// Charges a request that [has no wait](Self::wait_for) at `now`.
    #[inline]
    pub(crate) fn admit(
        &mut self,
        settings: &Settings,
        request: &RequestSpec,
        now: Nanos,
    ) -> Grant {
        let counts = self.counts();
        let mut receipt = Receipt { at: now, serial: counts.admitted.into() };
        (counts.admitted, counts.in_flight) = (counts.admitted + 1, counts.in_flight + 1);
        match (self, lone_bucket(settings)) {
            (Self::Bucket(_, bucket), Some(pace)) => *bucket = bucket.after(pace, now, 1),
            (Self::Meters(_, Some(meters)), _) => {
                meters.charge(&request.cost);
                receipt.at = meters.now();
            }
            _ => {}
        }
        Grant::new(Charge::dated_by_shortcut(receipt), receipt.serial, 0)
    }

    pub(crate) fn count_not_ready(&mut self) {
        self.counts().not_ready += 1;
    }

    #[inline]
    pub(crate) fn release(&mut self) {
        self.counts().in_flight -= 1;
    }

    pub(crate) fn recovered_at(&self, settings: &Settings) -> Nanos {
        match (self, lone_bucket(settings)) {
            (Self::Bucket(_, bucket), Some(pace)) => bucket.ready_at(pace, 0, pace.capacity.into()),
            (Self::Meters(_, Some(meters)), _) => meters.recovered_at(),
            _ => 0,
        }
    }

    /// An engine that has these counts and nothing spent, to read the stats from.
    pub(crate) fn summary(&mut self, settings: &Settings) -> Engine {
        self.counts().copy_to(Engine::new(settings))
    }

    /// Leaves `self` without its meters, to be dropped.
    #[cold]
    pub(crate) fn expand(&mut self, settings: &Settings, now: Nanos) -> Engine {
        let meters = match self {
            Self::Bucket(counts, bucket) => {
                Meters::resume(&settings.rates, *bucket, counts.admitted.into(), now)
            }
            Self::Meters(_, meters) => *meters.take().unwrap_or_default(),
        };
        self.counts().copy_to(Engine::with_meters(settings, meters))
    }
}

impl Counts {
    fn copy_to(self, mut engine: Engine) -> Engine {
        engine.limits.in_flight = self.in_flight as usize;
        engine.limits.admitted = self.admitted.into();
        engine.next_seniority = self.admitted.into();
        engine.counters.refused = self.not_ready.into();
        engine.counters.refusals.not_ready = self.not_ready.into();
        engine
    }
}
