//! The timer's sleep: making it, and what happens when it ends. All of this runs outside the lock.
//!
//! When the sleep ends, its waker dispatches on the spot, which calls the clock. A clock that is not
//! [re-entrant](crate::time::Clock::is_reentrant) must not be called from there. So its waker only wakes the front
//! waiter, whose poll dispatches. In case that waiter is never polled, a second sleep, the *backstop*, ends one grace
//! later and wakes them all.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use super::state::{Action, Actions, Driver, Expanded, Message, Shell, Wakeup};
use super::timer::Timer;
use crate::throttle::engine::GRACE;
use crate::throttle::nanos::{NEVER, Nanos};
use crate::time::Sleep;

impl Driver {
    /// Tells the clocks on which thread a waiter is being polled, and replaces a sleep that may never end for it.
    #[inline]
    pub(super) fn note_waiter(self: &Arc<Self>, actions: &mut Actions) {
        for driver in self.and_shared().filter(|driver| driver.config.timeline.note_waiter()) {
            let generation = driver.state.with(|state| {
                let Shell { timer, has_standby, .. } = &mut state.expanded()?.shell;
                // A new generation also discards a sleep that another thread is still making.
                (!std::mem::replace(has_standby, true)).then(|| {
                    timer.generation += 1;
                    timer.generation
                })
            });
            generation.inspect(|&generation| actions.tell(driver, Message::SetTimer(generation)));
        }
    }

    /// Replaces the timer's sleep. `waker` makes a waker that sends this driver a message.
    pub(super) fn set_timer(
        self: &Arc<Self>,
        generation: u64,
        waker: impl Fn(Message) -> Waker,
        actions: &mut Actions,
    ) {
        let current = self.with_timer(generation, |Expanded { engine, shell, .. }| {
            (shell.timer.deadline, engine.waits_for_time(), std::mem::take(&mut shell.timer.sleeps))
        });
        let Some((deadline, is_needed, former)) = current else { return };
        drop(former);
        if deadline == NEVER {
            return;
        }
        let start = || self.start_sleeps(deadline, generation, waker);
        match catch_unwind(AssertUnwindSafe(start)) {
            Ok(Some(mut sleeps)) => {
                let keep = |state: &mut Expanded| {
                    std::mem::swap(&mut state.shell.timer.sleeps, &mut sleeps);
                };
                self.with_timer(generation, keep);
            }
            Ok(None) => actions.tell(self, Message::TimerFired(generation)),
            Err(panic) => {
                self.unset_timer(generation);
                if !actions.in_poll {
                    actions.tell(self, Message::WakeAll);
                } else if is_needed {
                    // A waiter that needs a clock which cannot sleep hears so, by the clock's own panic.
                    resume_unwind(panic);
                }
            }
        }
    }

    /// `None` if a sleep is over already.
    fn start_sleeps(
        &self,
        deadline: Nanos,
        generation: u64,
        waker: impl Fn(Message) -> Waker,
    ) -> Option<[Option<Sleep>; 2]> {
        let timeline = &self.config.timeline;
        let backstop = (deadline.saturating_add(GRACE), Message::BackstopFired(generation));
        let wanted: &[_] = match timeline.is_reentrant {
            true => &[(deadline, Message::TimerFired(generation))],
            false => &[(deadline, Message::TimerFiredInClock(generation)), backstop],
        };
        let mut sleeps = [None, None];
        for (&(moment, message), slot) in wanted.iter().zip(&mut sleeps) {
            let sleep = Pin::new(slot.insert(timeline.sleep_until(moment)));
            if sleep.poll(&mut Context::from_waker(&waker(message))).is_ready() {
                return None;
            }
        }
        Some(sleeps)
    }

    /// A sleep that ends early, as tokio's do when their runtime shuts down, is not made again here, where
    /// that could go on for ever. The waiters are woken to make it.
    pub(super) fn timer_fired(self: &Arc<Self>, generation: u64, actions: &mut Actions) {
        match self.unset_timer(generation) {
            Some(deadline) if self.config.timeline.now() >= deadline => {
                self.update_deferred(actions, |_| ());
            }
            Some(_) => self.wake_all(actions),
            None => {}
        }
    }

    /// The same, inside a wake-up of a clock that must not be called from there. Even the sleep is left to be dropped later.
    pub(super) fn timer_fired_in_clock(&self, generation: u64, actions: &mut Actions) {
        let mark = |Expanded { engine, shell, .. }: &mut Expanded| {
            let grace_ends = shell.timer.deadline.saturating_add(GRACE);
            (shell.timer.has_fired, shell.timer.woken) =
                (true, engine.front().map(|front| (front, grace_ends)));
        };
        if self.with_timer(generation, mark).is_some() {
            self.wake_front(actions);
        }
    }

    /// Any event would have moved the timer on to another generation, so there has been none.
    pub(super) fn backstop_fired(&self, generation: u64, actions: &mut Actions) {
        if self.with_timer(generation, |state| state.shell.timer.has_fired = true).is_some() {
            self.wake_all(actions);
        }
    }

    pub(super) fn wake_front(&self, actions: &mut Actions) {
        self.state.with(|state| {
            let Expanded { engine, shell, .. } = state.expanded()?;
            let first = engine.front().or_else(|| engine.oldest())?;
            match shell.wakeups.get(first)? {
                // The key keeps its wake-up, which it needs when its proxy is invited.
                Wakeup::Key(key) => actions.push(Action::Tell(key.clone(), Message::WakeFront)),
                Wakeup::Task(_) => shell.wake(first, actions),
            }
            Some(())
        });
    }

    /// Wakes every task that waits here, or at a key under this throttle, so that one of them polls.
    pub(super) fn wake_all(&self, actions: &mut Actions) {
        self.state.with(|state| {
            let Some(Expanded { engine, shell, .. }) = state.expanded() else { return };
            for (id, ()) in engine.pick_waiters(|_| Some(())) {
                if let Some(Wakeup::Task(_)) = shell.wakeups.get(id) {
                    shell.wake(id, actions);
                }
            }
            if let Some(idle) = &shell.idle {
                actions.push(Action::RecheckIdle(Arc::clone(idle)));
            }
            shell.tell_waiting_keys(Message::WakeAll, actions);
        });
    }

    /// Returns the deadline that it had, unless it has been set again since.
    fn unset_timer(&self, generation: u64) -> Option<Nanos> {
        let unset = Timer::unset(generation + 1);
        self.with_timer(generation, |state| std::mem::replace(&mut state.shell.timer, unset))
            .map(|former| former.deadline)
    }

    /// Runs `section` under the lock, if the timer is still at `generation`.
    fn with_timer<O>(
        &self,
        generation: u64,
        section: impl FnOnce(&mut Expanded) -> O,
    ) -> Option<O> {
        self.state.with(|state| {
            state.expanded().filter(|state| state.shell.timer.generation == generation).map(section)
        })
    }
}
