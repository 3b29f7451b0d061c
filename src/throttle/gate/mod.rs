//! The shell around the [rules](super::rules): the clock, the lock, the timer and the waking.
//!
//! Every operation reads the clock, applies the rules under the lock, and then rings the bells that they
//! named. Locks nest in one order: a key's, the shared throttle's, the crowd's.

mod alarm;
mod bell;
mod quick;
mod releases;
mod timeline;

use std::boxed::Box;
use std::sync::Arc;
use std::time::Duration;
use std::vec::Vec;

use alarm::Alarm;
pub(super) use bell::{Bell, Bells, Errand};
use releases::Releases;
pub(super) use timeline::{ChosenClock, Timeline};

use super::nanos::{Nanos, wait_until};
use super::report::Reporter;
use super::rules::{Admission, Crowd, Desk, Lean, Settings, Wish};
use super::{Limit, Rate, Stats};
use crate::sys::Lock;

/// One throttle, or one key of a keyed one.
pub(super) struct Gate {
    pub(super) home: Arc<Home>,
    releases: Releases,
    state: Lock<State>,
}

/// What never changes. Keys with the same limits share one.
pub(super) struct Home {
    pub(super) timeline: Timeline,
    /// Those that a gate starts with.
    pub(super) settings: Settings,
    pub(super) reporter: Reporter,
    pub(super) family: Option<Family>,
}

/// What the keys of one keyed throttle have in common.
#[derive(Clone)]
pub(super) struct Family {
    pub(super) shared: Option<Arc<Gate>>,
    pub(super) crowd: Option<Arc<Lock<Crowd>>>,
}

enum State {
    Lean(Lean),
    Full(Box<Full>),
}

struct Full {
    admission: Admission,
    alarm: Alarm,
}

impl State {
    #[inline]
    fn full(&mut self) -> Option<&mut Full> {
        match self {
            Self::Lean(_) => None,
            Self::Full(full) => Some(full),
        }
    }

    #[cold]
    fn grown(lean: &mut Lean, settings: &Settings, now: Nanos) -> Self {
        Self::Full(Box::new(Full { admission: lean.grow(settings, now), alarm: Alarm::UNSET }))
    }

    /// The whole state, brought up to `now`.
    #[inline]
    fn at(&mut self, settings: &Settings, now: Nanos) -> &mut Full {
        if let Self::Lean(lean) = self {
            *self = Self::grown(lean, settings, now);
        }
        let full = self.full().expect("it has just grown");
        full.admission.advance(now);
        full
    }
}

impl Home {
    /// The home of a key that has limits of its own.
    pub(super) fn with_settings(&self, settings: Settings) -> Arc<Self> {
        let (timeline, reporter, family) =
            (self.timeline.clone(), self.reporter.clone(), self.family.clone());
        Arc::new(Self { timeline, settings, reporter, family })
    }

    #[inline]
    pub(super) fn shared(&self) -> Option<&Arc<Gate>> {
        self.family.as_ref()?.shared.as_ref()
    }
}

impl Gate {
    pub(super) fn open(home: Arc<Home>) -> Arc<Self> {
        let state = State::Lean(Lean::new(&home.settings));
        Arc::new(Self { home, releases: Releases::new(), state: Lock::new(state) })
    }

    /// Applies `change`, passes the baton, and wakes whoever that picked.
    pub(super) fn change<O>(self: &Arc<Self>, change: impl FnOnce(&mut Desk<'_>) -> O) -> O {
        let mut bells = Bells::default();
        let output = self.change_with(&mut bells, change);
        bells.ring();
        output
    }

    /// [`Self::change`], but the caller rings the bells.
    #[inline]
    pub(super) fn change_with<O>(
        self: &Arc<Self>,
        bells: &mut Bells,
        change: impl FnOnce(&mut Desk<'_>) -> O,
    ) -> O {
        self.at_desk(bells, |desk| {
            let output = change(desk);
            desk.pass_the_baton();
            output
        })
    }

    /// Runs `section` under every lock that it may need, at the present time, and then sees to the alarms.
    #[inline]
    pub(super) fn at_desk<O>(
        self: &Arc<Self>,
        bells: &mut Bells,
        section: impl FnOnce(&mut Desk<'_>) -> O,
    ) -> O {
        let now = self.home.timeline.now();
        let Some(Family { shared, crowd }) = &self.home.family else {
            return self.locked(now, bells, |own, bells| section(&mut self.lone_desk(own, bells)));
        };
        let shared = shared.as_ref().map(|gate| (gate, gate.home.timeline.now()));
        let seated = |desk: Desk<'_>| {
            let Desk { own, gate, shared, bells, .. } = desk;
            match crowd {
                Some(crowd) => crowd.with(|crowd| {
                    section(&mut Desk {
                        own,
                        gate,
                        is_key: true,
                        shared,
                        crowd: Some(crowd),
                        bells,
                    })
                }),
                None => section(&mut Desk { own, gate, is_key: true, shared, crowd: None, bells }),
            }
        };
        self.locked(now, bells, |own, bells| match shared {
            Some((gate, now)) => gate.locked(now, bells, |shared, bells| {
                seated(Desk { shared: Some((shared, gate)), ..self.lone_desk(own, bells) })
            }),
            None => seated(self.lone_desk(own, bells)),
        })
    }

    #[inline]
    fn lone_desk<'a>(
        self: &'a Arc<Self>,
        own: &'a mut Admission,
        bells: &'a mut Bells,
    ) -> Desk<'a> {
        Desk { own, gate: self, is_key: false, shared: None, crowd: None, bells }
    }

    #[inline]
    fn locked<O>(
        self: &Arc<Self>,
        now: Nanos,
        bells: &mut Bells,
        section: impl FnOnce(&mut Admission, &mut Bells) -> O,
    ) -> O {
        self.state.with(|state| {
            let Full { admission, alarm } = state.at(&self.home.settings, now);
            let releases = self.releases.watch();
            admission.book_releases(releases);
            let output = section(admission, bells);
            if !admission.is_watched() {
                self.releases.stop_watching(releases);
            }
            alarm.keep_up_with(admission, self, bells);
            output
        })
    }

    fn run(self: &Arc<Self>, errand: Errand, bells: &mut Bells) {
        match errand {
            Errand::Look => self.change_with(bells, |_| ()),
            Errand::Recheck => self.change_with(bells, |desk| desk.refuse_the_hopeless()),
            Errand::Evict(ticket, seat) => self.change_with(bells, |desk| desk.evict(ticket, seat)),
            Errand::Wind(setting) => self.wind(setting, bells),
            Errand::Ring(setting) => self.ring_alarm(setting, bells),
            Errand::Rouse => {
                self.state.with(|state| state.full().map_or((), |full| full.admission.rouse(bells)))
            }
        }
    }

    pub(super) fn estimated_wait(self: &Arc<Self>, wish: &Wish) -> Option<Duration> {
        let mut bells = Bells::default();
        let wait = self.at_desk(&mut bells, |desk| desk.estimate(wish));
        bells.ring();
        Some(wait_until(wait?, 0).unwrap_or(Duration::MAX))
    }

    pub(super) fn is_closed(&self) -> bool {
        self.state.with(|state| state.full().is_some_and(|full| full.admission.is_closed()))
    }

    #[cfg(feature = "tower")]
    pub(super) fn is_paused(&self) -> bool {
        let now = self.home.timeline.now();
        self.state.with(|state| state.full().is_some_and(|full| full.admission.is_paused(now)))
    }

    pub(super) fn stats(&self) -> Stats {
        let now = self.home.timeline.now();
        let stats = |admission: &mut Admission| {
            admission.book_releases(self.releases.count());
            admission.stats(now)
        };
        self.state.with(|state| match state {
            State::Lean(lean) => stats(&mut lean.summary(&self.home.settings)),
            State::Full(full) => stats(&mut full.admission),
        })
    }

    pub(super) fn rates(&self) -> Vec<(Limit, Rate)> {
        self.state.with(|state| match state {
            State::Lean(_) => self.home.settings.rates.clone(),
            State::Full(full) => full.admission.rates().collect(),
        })
    }

    /// Of a gate that nothing uses: when it will be as good as new.
    pub(super) fn recovered_at(&self) -> Nanos {
        self.state.with(|state| match state {
            State::Lean(lean) => lean.recovered_at(&self.home.settings),
            State::Full(full) => full.admission.recovered_at(),
        })
    }
}
