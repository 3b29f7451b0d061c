//! The state of a throttle or key that nobody has had to wait for: its meters and two counts.
//!
//! It decides only what needs nothing more. For anything else it grows into an [`Admission`].

use std::boxed::Box;

use super::meter::{Bucket, Pace};
use super::{Admission, Charge, Meters, Receipt, Settings, Wish};
use crate::throttle::Limit;
use crate::throttle::nanos::{NEVER, Nanos};

/// An enum at the top, so that its tag shares a word with the counts.
pub(crate) enum Lean {
    /// There is one rate, and it is a bucket. Its pace is in the settings, which many keys share.
    Bucket(Counts, Bucket),
    /// `None` if there is no rate.
    Meters(Counts, Option<Box<Meters>>),
}

#[derive(Clone, Copy, Default)]
#[repr(C, packed(2))]
pub(crate) struct Counts {
    admitted: u32,
    not_ready: u16,
}

/// Short of where the count of releases wraps on any target.
const MOST_ADMITTED: u32 = 1 << 30;

#[inline]
fn lone_bucket(settings: &Settings) -> Option<Pace> {
    match settings.rates[..] {
        [(Limit::Rate(_), rate)] if rate.is_bucket() => Some(Pace::of(rate)),
        _ => None,
    }
}

impl Lean {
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

    /// When the request could go, which is `now` or earlier if it can, or `None` if it takes more to tell.
    #[inline]
    pub(crate) fn ready_at(
        &mut self,
        settings: &Settings,
        wish: &Wish,
        now: Nanos,
        releases: usize,
    ) -> Option<Nanos> {
        let admitted = self.counts().admitted;
        if wish.transit_under(&settings.policy) > 0
            || settings.is_adaptive
            || admitted == MOST_ADMITTED
        {
            return None;
        }
        let ready_at = match self {
            Self::Bucket(_, bucket) => bucket.ready_at(lone_bucket(settings)?, now, 1),
            Self::Meters(_, None) => now,
            Self::Meters(_, Some(meters)) => {
                meters.advance(now);
                match meters.obstacle(|limit| wish.cost.against(limit).into()) {
                    // Only a cost that is too large never fits.
                    Some(obstacle) => Some(obstacle.until).filter(|&until| until != NEVER)?,
                    None => now,
                }
            }
        };
        Some(if admitted as usize - releases < settings.max_concurrent { ready_at } else { NEVER })
    }

    /// Charges a request that is [ready](Self::ready_at) at `now`. Returns its seniority too.
    #[inline]
    pub(crate) fn charge(&mut self, settings: &Settings, wish: &Wish, now: Nanos) -> (Charge, u64) {
        let mut receipt = Receipt { at: now, serial: self.counts().admitted.into() };
        self.counts().admitted += 1;
        match (self, lone_bucket(settings)) {
            (Self::Bucket(_, bucket), Some(pace)) => *bucket = bucket.after(pace, now, 1),
            (Self::Meters(_, Some(meters)), _) => {
                meters.charge(&wish.cost);
                receipt.at = meters.now();
            }
            _ => {}
        }
        (Charge::new(receipt, false), wish.seniority.unwrap_or(receipt.serial))
    }

    /// Returns whether there was room to count it.
    pub(crate) fn count_not_ready(&mut self) -> bool {
        let counts = self.counts();
        counts.not_ready.checked_add(1).map(|count| counts.not_ready = count).is_some()
    }

    pub(crate) fn recovered_at(&self, settings: &Settings) -> Nanos {
        match (self, lone_bucket(settings)) {
            (Self::Bucket(_, bucket), Some(pace)) => bucket.ready_at(pace, 0, pace.capacity.into()),
            (Self::Meters(_, Some(meters)), _) => meters.recovered_at(),
            _ => 0,
        }
    }

    /// A copy of the counts and the settings, for their stats. It has booked no release.
    pub(crate) fn summary(&mut self, settings: &Settings) -> Admission {
        self.counts().copy_to(Admission::new(settings))
    }

    /// Leaves `self` without its meters, to be dropped. The result has booked no release.
    #[cold]
    pub(crate) fn grow(&mut self, settings: &Settings, now: Nanos) -> Admission {
        let meters = match self {
            Self::Bucket(counts, bucket) => {
                Meters::resume(&settings.rates, *bucket, counts.admitted.into(), now)
            }
            Self::Meters(_, meters) => *meters.take().unwrap_or_default(),
        };
        self.counts().copy_to(Admission::with_meters(settings, meters))
    }
}

impl Counts {
    fn copy_to(self, mut admission: Admission) -> Admission {
        admission.ledger.in_flight = self.admitted as usize;
        admission.ledger.admitted = self.admitted.into();
        admission.next_seniority = self.admitted.into();
        admission.tally.refusals.not_ready = self.not_ready.into();
        admission
    }
}
