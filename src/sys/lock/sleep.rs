//! Where threads sleep while a lock is held. The locks share a few rooms, so each is only a flag.

#[cfg(baton_loom)]
use loom::sync::{Condvar, Mutex};
use std::sync::PoisonError;
#[cfg(not(baton_loom))]
use std::sync::{Condvar, Mutex};

use crate::sys::const_fn;

struct Room {
    sleepers: Mutex<Sleepers>,
    alarm: Condvar,
}

struct Sleepers {
    count: usize,
    /// The key that they all wait for, or `None` if there are several.
    only_key: Option<usize>,
}

impl Room {
    const_fn! {
        const fn new() -> Self {
            Self { sleepers: Mutex::new(Sleepers { count: 0, only_key: None }), alarm: Condvar::new() }
        }
    }

    #[cfg(not(baton_loom))]
    fn of(key: usize) -> &'static Self {
        /// A prime, so that aligned addresses spread over all of them.
        const ROOMS: usize = 31;
        static ALL: [Room; ROOMS] = [const { Room::new() }; ROOMS];
        &ALL[key % ROOMS]
    }

    /// One room, so that models reach the sharing.
    #[cfg(baton_loom)]
    fn of(_key: usize) -> &'static Self {
        loom::lazy_static! {
            static ref ONLY: Room = Room::new();
        }
        &ONLY
    }
}

/// Sleeps until `done`, which is tested first and after each [`wake_one`] of `key`.
pub(super) fn until(key: usize, done: impl Fn() -> bool) {
    let room = Room::of(key);
    let mut sleepers = room.sleepers.lock().unwrap_or_else(PoisonError::into_inner);
    while !done() {
        sleepers.only_key = (sleepers.count == 0 || sleepers.only_key == Some(key)).then_some(key);
        sleepers.count += 1;
        sleepers = room.alarm.wait(sleepers).unwrap_or_else(PoisonError::into_inner);
        sleepers.count -= 1;
    }
}

/// Wakes at least one thread that sleeps on `key`, if there is one.
#[cold]
pub(super) fn wake_one(key: usize) {
    let room = Room::of(key);
    // Held while notifying, so that no sleeper of another key can come in and take the one wake.
    let sleepers = room.sleepers.lock().unwrap_or_else(PoisonError::into_inner);
    match sleepers.only_key {
        _ if sleepers.count == 0 => {}
        Some(only_key) if only_key == key => room.alarm.notify_one(),
        _ => room.alarm.notify_all(),
    }
}
