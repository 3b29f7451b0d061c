//! What a replica knows of Redis as a whole.

use std::time::{Duration, Instant};

use crate::FleetError;
use crate::settings::{RETRY, Settings};

/// However long the lease, a replica that has lost its marker waits no longer than this for others to restore their slots.
const LONGEST_WAIT_FOR_SLOTS: Duration = Duration::from_millis(3_400);

/// Whether notices get through to it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Hearing {
    #[default]
    Deaf,
    /// It may not publish either.
    Mute,
    Listening,
}

#[derive(Default)]
pub(crate) struct Health {
    /// When a call or a heartbeat first failed to get through, if none has got through since.
    failing_since: Option<Instant>,
    /// Why Redis counts as down, if it does.
    pub(crate) outage: Option<FleetError>,
    pub(crate) recovery: Option<Recovery>,
    /// It changes whenever either of those two does.
    pub(crate) version: u64,
}

/// A time in which a replica does not go by Redis alone, because others may have yet to report what they hold and have
/// spent. It holds back no other replica.
#[derive(Clone, Copy)]
pub(crate) struct Recovery {
    pub(crate) until: Instant,
    span: Duration,
    /// Whether requests may go if they pass the fallback too. That is safe only if the others are on theirs as well.
    pub(crate) allows_fallback: bool,
}

impl Recovery {
    /// `None` if no replica can have used a fallback or lost its lease in that time.
    pub(crate) fn after_outage(since: Instant, settings: &Settings, now: Instant) -> Option<Self> {
        let has_mattered = settings.fallback.is_some() || now - since > settings.renewal();
        (has_mattered && settings.has_limits()).then(|| Self::lasting(settings.hold_off(), now))
    }

    fn after_loss(settings: &Settings, now: Instant) -> Option<Self> {
        // A replica of the first release has no marker, and finds out when it next renews its lease.
        let for_slots =
            settings.max_concurrent.map(|_| settings.renewal().min(LONGEST_WAIT_FOR_SLOTS) + RETRY);
        settings
            .has_limits()
            .then(|| Self::lasting(settings.hold_off().max(for_slots.unwrap_or_default()), now))
    }

    fn lasting(span: Duration, now: Instant) -> Self {
        Self { until: now + span, span, allows_fallback: true }
    }

    /// Whichever ends later.
    pub(crate) fn later(one: Option<Self>, other: Option<Self>) -> Option<Self> {
        one.into_iter().chain(other).max_by_key(|recovery| recovery.until)
    }

    /// The record shows that Redis has been there for this long. If that is long enough, the trouble was this replica's own.
    pub(crate) fn shorten(&mut self, busy_for: Duration, now: Instant) {
        self.until = self.until.min(now + self.span.saturating_sub(busy_for));
    }
}

impl Health {
    /// Redis has answered, perhaps with `error`. A server that takes no writes is no reason to leave the fallback.
    pub(crate) fn reached(
        &mut self,
        error: Option<&FleetError>,
        settings: &Settings,
        now: Instant,
    ) {
        let refusal = error.filter(|error| error.refuses_writes() && settings.fallback.is_some());
        if let (Some(refusal), Some(cause)) = (refusal, &mut self.outage) {
            *cause = refusal.clone();
        } else if let (Some(since), Some(_)) = (self.failing_since.take(), self.outage.take()) {
            self.recover(Recovery::after_outage(since, settings, now));
        }
    }

    pub(crate) fn is_suspect(&self) -> bool {
        self.failing_since.is_some()
    }

    /// A call did not get through. Returns whether that is the first sign of trouble.
    pub(crate) fn suspect(&mut self, now: Instant) -> bool {
        let is_first = self.failing_since.is_none();
        self.failing_since.get_or_insert(now);
        is_first
    }

    /// One failure may be only an idle connection that the server had closed. So Redis counts as down once a heartbeat has
    /// failed that `began` after an earlier failure. Returns whether another is needed to tell.
    pub(crate) fn beat_failed(&mut self, began: Instant, error: FleetError, now: Instant) -> bool {
        if self.failing_since.is_some_and(|since| since <= began) {
            self.version += u64::from(self.outage.replace(error).is_none());
            return false;
        }
        self.suspect(now);
        true
    }

    pub(crate) fn lost(&mut self, settings: &Settings, now: Instant) {
        let is_after_outage =
            self.recovery.is_some_and(|recovery| recovery.allows_fallback && now < recovery.until);
        let allows_fallback = self.outage.is_some() || is_after_outage;
        self.recover(
            Recovery::after_loss(settings, now)
                .map(|recovery| Recovery { allows_fallback, ..recovery }),
        );
    }

    fn recover(&mut self, recovery: Option<Recovery>) {
        self.recovery = Recovery::later(self.recovery, recovery);
        self.version += 1;
    }
}
