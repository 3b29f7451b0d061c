//! A throttle's one timer.
//!
//! It belongs to no waiter and to no task: its sleep wakes a waker of the throttle's own, which passes the
//! baton on the spot. It is set under the lock, and then wound, which calls the clock, outside it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Wake, Waker};

use super::{Bell, Bells, Errand, Gate};
use crate::throttle::nanos::{NEVER, Nanos};
use crate::throttle::rules::Admission;
use crate::time::Sleep;

pub(super) struct Alarm {
    due: Nanos,
    /// Counts its settings, so that news of an earlier one is ignored.
    setting: u64,
    sleep: Option<Sleep>,
}

impl Alarm {
    pub(super) const UNSET: Self = Self { due: NEVER, setting: 0, sleep: None };

    /// Sets it if it would ring too late, and unsets it once nobody waits. One that will ring too
    /// early is left alone, since that costs less than winding it for each request.
    #[inline]
    pub(super) fn keep_up_with(
        &mut self,
        admission: &Admission,
        gate: &Arc<Gate>,
        bells: &mut Bells,
    ) {
        let deadlines = admission.deadlines;
        let wanted =
            deadlines.limits.min(if deadlines.grace_matters { deadlines.grace } else { NEVER });
        if wanted < self.due || (self.due != NEVER && admission.queued() == 0) {
            (self.due, self.setting) = (wanted, self.setting + 1);
            bells.push(Bell::errand(gate, Errand::Wind(self.setting)));
        }
    }
}

struct Ringer {
    gate: Weak<Gate>,
    setting: u64,
}

impl Wake for Ringer {
    fn wake(self: Arc<Self>) {
        let mut bells = Bells::default();
        bells.push(Bell::Gate(self.gate.clone(), Errand::Ring(self.setting)));
        bells.ring();
    }
}

impl Gate {
    /// Tells the clocks where a waiter is being polled.
    #[inline]
    pub(crate) fn note_waiter(self: &Arc<Self>, bells: &mut Bells) {
        for gate in std::iter::once(self)
            .chain(self.home.shared())
            .filter(|gate| gate.home.timeline.note_waiter())
        {
            let setting = gate.state.with(|state| Some(state.full()?.alarm.setting));
            bells.extend(setting.map(|setting| Bell::errand(gate, Errand::Wind(setting))));
        }
    }

    pub(super) fn wind(self: &Arc<Self>, setting: u64, bells: &mut Bells) {
        let current = self.with_alarm(setting, |alarm, admission| {
            (alarm.due, admission.deadlines.limits != NEVER, alarm.sleep.take())
        });
        let Some((due, is_needed, former)) = current else { return };
        drop(former);
        if due == NEVER {
            return;
        }
        // A waiter that needs a clock which cannot sleep hears so, by the clock's own panic.
        let insist = is_needed && bells.in_poll;
        let wound = catch_unwind(AssertUnwindSafe(|| {
            let mut sleep = self.home.timeline.sleep_until(due, insist)?;
            let waker = Waker::from(Arc::new(Ringer { gate: Arc::downgrade(self), setting }));
            let is_over = Pin::new(&mut sleep).poll(&mut Context::from_waker(&waker)).is_ready();
            Some((sleep, is_over))
        }));
        match wound {
            Ok(Some((_, true))) => bells.push(Bell::errand(self, Errand::Ring(setting))),
            Ok(Some((sleep, false))) => {
                let mut sleep = Some(sleep);
                self.with_alarm(setting, |alarm, _| std::mem::swap(&mut alarm.sleep, &mut sleep));
            }
            failed => {
                self.unset(setting);
                if !bells.in_poll {
                    bells.push(Bell::errand(self, Errand::Rouse));
                }
                if let (Err(panic), true) = (failed, insist) {
                    resume_unwind(panic);
                }
            }
        }
    }

    /// A sleep that ends early, as tokio's do when their runtime shuts down, is not made again here, where
    /// that could go on for ever. The waiters are woken to make it.
    pub(super) fn ring_alarm(self: &Arc<Self>, setting: u64, bells: &mut Bells) {
        if let Some(due) = self.unset(setting) {
            let errand = if self.home.timeline.now() >= due { Errand::Look } else { Errand::Rouse };
            self.run(errand, bells);
        }
    }

    /// Returns when it was due, unless it has been set again since.
    fn unset(&self, setting: u64) -> Option<Nanos> {
        let unset = Alarm { setting: setting + 1, ..Alarm::UNSET };
        self.with_alarm(setting, |alarm, _| std::mem::replace(alarm, unset))
            .map(|former| former.due)
    }

    /// Runs `section` under the lock, if the alarm is still at `setting`.
    fn with_alarm<O>(
        &self,
        setting: u64,
        section: impl FnOnce(&mut Alarm, &Admission) -> O,
    ) -> Option<O> {
        self.state.with(|state| {
            let full = state.full().filter(|full| full.alarm.setting == setting)?;
            Some(section(&mut full.alarm, &full.admission))
        })
    }
}
