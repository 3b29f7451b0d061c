//! Performing actions, with no lock held.

use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};

use super::state::{Action, Actions, Driver, Message};
use crate::sys::run_to_end;

impl Actions {
    /// Performs them all in order, even if wakers panic.
    #[inline]
    pub(crate) fn perform(&mut self) {
        if !self.is_empty() {
            run_to_end(|| self.pop().map(|action| self.perform_one(action)).is_some());
        }
    }

    fn perform_one(&mut self, action: Action) {
        match action {
            Action::Wake(waker) => waker.wake(),
            Action::CloseIdle(idle) => idle.close(),
            Action::RecheckIdle(idle) => idle.add_permits(idle.waiters().max(1)),
            Action::Tell(driver, message) => {
                if let Some(driver) = driver.upgrade() {
                    driver.receive(message, self);
                }
            }
        }
    }
}

impl Driver {
    fn receive(self: &Arc<Self>, message: Message, actions: &mut Actions) {
        match message {
            Message::Dispatch => self.update_deferred(actions, |_| ()),
            Message::RefuseHopeless => self.update_and_recheck_deferred(actions, |_| ()),
            Message::Evict(eviction) => {
                let now = self.now();
                self.state.with(|state| {
                    let expanded = state.expand(&self.config, now.own);
                    if let Some(key) = &expanded.key {
                        eviction.apply(&mut expanded.engine, &key.places);
                    }
                    self.run(state, now, actions, |scheduler, _, _| scheduler.dispatch());
                });
            }
            Message::SetTimer(generation) => {
                let waker = |message| Waker::from(Arc::new(Sender(Arc::downgrade(self), message)));
                self.set_timer(generation, waker, actions);
            }
            Message::TimerFired(generation) => self.timer_fired(generation, actions),
            Message::TimerFiredInClock(generation) => {
                self.timer_fired_in_clock(generation, actions);
            }
            Message::BackstopFired(generation) => self.backstop_fired(generation, actions),
            Message::WakeFront => self.wake_front(actions),
            Message::WakeAll => self.wake_all(actions),
        }
    }
}

/// The waker of a timer's sleep. It sends a driver a message.
struct Sender(Weak<Driver>, Message);

impl Wake for Sender {
    fn wake(self: Arc<Self>) {
        let mut actions = Actions::default();
        actions.push(Action::Tell(self.0.clone(), self.1));
        actions.perform();
    }
}
