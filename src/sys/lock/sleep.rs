//! Where threads sleep while a lock is held. The locks share a few events, so each is only a flag.
//!
//! `event-listener` wakes its listeners under a lock of its own, which would be wrong for a user's waker. Here
//! every listener is a parked thread.

use event_listener::{Event, Listener, listener};

#[cfg(not(baton_loom))]
fn event_of(key: usize) -> &'static Event {
    /// A prime, so that aligned addresses spread over all of them.
    const EVENTS: usize = 31;
    static ALL: [Event; EVENTS] = [const { Event::new() }; EVENTS];
    &ALL[key % EVENTS]
}

/// One event, so that models reach the sharing.
#[cfg(baton_loom)]
fn event_of(_key: usize) -> &'static Event {
    loom::lazy_static! {
        static ref ONLY: Event = Event::new();
    }
    &ONLY
}

/// Sleeps until `done`, which is tested first and after each [`wake`] of `key`.
pub(super) fn until(key: usize, done: impl Fn() -> bool) {
    let event = event_of(key);
    loop {
        listener!(event => woken);
        if done() {
            return;
        }
        woken.wait();
    }
}

/// Wakes every thread that sleeps on `key`. Waking only one could pick a sleeper of another lock.
#[cold]
pub(super) fn wake(key: usize) {
    event_of(key).notify(usize::MAX);
}
