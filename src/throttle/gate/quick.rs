//! The cases that concern nobody else, and so need no bells and often no clock.
//!
//! Each either does all that the long way would, or changes nothing and says so.

use std::sync::Arc;

use super::{Bells, Gate, State};
use crate::throttle::ThrottleError;
use crate::throttle::nanos::{Nanos, wait_until};
use crate::throttle::rules::{Charge, Pass, Settings, TicketId, Wish};

impl State {
    #[inline]
    fn is_clear_for(&mut self, gate: &Gate, wish: &Wish, now: Option<Nanos>) -> bool {
        let releases = gate.releases.count();
        match self {
            Self::Full(full) => {
                full.admission.book_releases(releases);
                full.admission.is_clear_for(wish, now)
            }
            Self::Lean(lean) => {
                let now = now.unwrap_or(0);
                lean.ready_at(&gate.home.settings, wish, now, releases)
                    .is_some_and(|ready_at| ready_at <= now)
            }
        }
    }

    /// Returns the request's seniority too.
    #[inline]
    fn charge(&mut self, settings: &Settings, wish: &Wish, now: Option<Nanos>) -> (Charge, u64) {
        match self {
            Self::Full(full) => (full.admission.charge(wish), full.admission.seniority_for(wish)),
            Self::Lean(lean) => lean.charge(settings, wish, now.unwrap_or(0)),
        }
    }
}

impl Gate {
    /// The time, unless the gate was made with only slots and the charge is not to stay open.
    #[inline]
    fn now_if_needed(&self, wish: &Wish) -> Option<Nanos> {
        let settings = &self.home.settings;
        (!settings.rates.is_empty() || wish.transit_under(&settings.policy) > 0)
            .then(|| self.home.timeline.now())
    }

    /// Lets a newcomer through if nobody is queued and it fits.
    #[inline]
    pub(crate) fn admit_quickly(&self, wish: &Wish) -> Option<Pass> {
        if self.releases.is_watched() || !wish.cost.named().is_empty() {
            return None;
        }
        let (settings, now) = (&self.home.settings, self.now_if_needed(wish));
        let shared = self.home.shared().map(|gate| (gate, gate.now_if_needed(wish)));
        self.state.with(|state| {
            if !state.is_clear_for(self, wish, now) {
                return None;
            }
            let shared = match shared {
                Some((gate, now)) => gate.charge_if_clear(wish, now)?,
                None => Charge::default(),
            };
            let (own, seniority) = state.charge(settings, wish, now);
            Some(Pass { own, shared, seniority, waited: 0 })
        })
    }

    fn charge_if_clear(&self, wish: &Wish, now: Option<Nanos>) -> Option<Charge> {
        let settings = &self.home.settings;
        self.state.with(|state| {
            state.is_clear_for(self, wish, now).then(|| state.charge(settings, wish, now).0)
        })
    }

    /// Refuses a try at a lean gate, so that a stranger's refusals do not make it grow.
    pub(crate) fn refuse_quickly(&self, wish: &Wish) -> Option<ThrottleError> {
        if self.home.shared().is_some() || !wish.cost.named().is_empty() {
            return None;
        }
        let now = self.now_if_needed(wish).unwrap_or(0);
        self.state.with(|state| {
            let State::Lean(lean) = state else { return None };
            let ready_at = lean.ready_at(&self.home.settings, wish, now, self.releases.count())?;
            (ready_at > now && lean.count_not_ready())
                .then(|| ThrottleError::NotReady { retry_after: wait_until(ready_at, now) })
        })
    }

    /// Takes up an invitation to a throttle that has only slots.
    #[inline]
    pub(crate) fn take_up_quickly(self: &Arc<Self>, ticket: TicketId, wish: &Wish) -> Option<Pass> {
        if self.home.family.is_some() || !self.home.settings.rates.is_empty() {
            return None;
        }
        let mut none = Bells::default();
        self.state.with(|state| {
            self.lone_desk(&mut state.full()?.admission, &mut none).take_up_quietly(ticket, wish)
        })
    }

    /// Frees a slot if nobody waits for it.
    #[inline]
    pub(crate) fn release_quickly(&self, charge: Charge) -> bool {
        !charge.is_open() && self.releases.try_add()
    }
}
