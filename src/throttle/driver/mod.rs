//! The shell around the [engine](super::engine): the clock, the lock, the timer and the wakers.
//!
//! Every operation has the same three steps:
//!
//! 1. It reads the clock. A clock is foreign code, so that is done before the lock is taken.
//! 2. Under the lock it hands the engine the time and the event, and turns the engine's effects into [`Actions`].
//! 3. Outside the lock it performs those: it wakes tasks, sets the timer, and tells other keys.
//!
//! | File | Holds |
//! |---|---|
//! | `state.rs` | the [`Driver`], and what its lock guards |
//! | `requests.rs`, `control.rs` | the operations: a request's and a permit's, and the rest |
//! | `update.rs`, `effects.rs` | step 2. `keys.rs` adds the locks that a key needs. |
//! | `perform.rs` | step 3 |
//! | `timer.rs`, `sleep.rs` | when the timer must be set, and how it is set and fires |
//! | `clock.rs` | the clock, read as nanoseconds |
//! | `records.rs` | what `diagnostics` is told |
//!
//! Locks nest in one order: a key's, the shared throttle's, the queue bound's.
//!
//! # One request, from `acquire` to its release
//!
//! 1. **It arrives.** The first poll of `Acquire` calls `Driver::poll_request` (`driver/requests.rs`), which reads the clock, takes
//!    the lock and calls `arrive` (`engine/scheduler.rs`). If the request fits and nobody is ahead of it, it goes straight to step 4.
//! 2. **It waits.** The engine puts it in the queue as a waiter, and the driver keeps its waker.
//! 3. **It is invited.** After every release, answer, change of settings and firing of the timer, the engine dispatches
//!    (`engine/next.rs`). It reserves room for each waiter that now fits, by priority and then by arrival, and the driver wakes them.
//! 4. **It is charged.** When the invited future is polled, it takes a slot, is charged against every rate, and becomes a `ThrottlePermit`.
//! 5. **Its charge is dated** (`engine/dating.rs`). With a transit time that happens at its answer, its release or the end of that time,
//!    whichever is first. Otherwise it happens as the request leaves, which is in step 4 unless tower's backpressure holds the permit.
//! 6. **It is released.** Dropping the permit frees the slot (`engine/permits.rs`), and the engine dispatches again.
//!
//! | Question | Where it is decided |
//! |---|---|
//! | Who goes next? | `Engine::next_step` in `engine/next.rs`, by the order of `Rank` in `engine/waiter.rs` |
//! | Does a request fit? | `Engine::fit` in `engine/state.rs` for the queue, and `Limits::obstacle` in `engine/limits.rs` for the limits |
//! | What does a server tell a caller that it has left? | `engine/meter/balance.rs`, and `Balance::hold_to` for a key under a shared throttle |
//! | When is a charge dated? | `engine/dating.rs` |
//! | How does a key get its turn at a shared throttle? | `sharing/turns.rs` |
//! | What does a refusal or a header change? | `engine/feedback/`, whose `mod.rs` has a table of its files |
//! | What sets the timer? | `next_step` works out `Engine::timer_deadline`. At the end of each event (`driver/effects.rs`), `Timer::follow` decides whether to take it, and then `driver/sleep.rs` asks the clock. |

mod clock;
mod control;
mod effects;
mod keys;
mod perform;
mod records;
mod requests;
mod sleep;
mod state;
mod timer;
mod update;

pub(super) use clock::Timeline;
pub(super) use records::Records;
pub(super) use requests::{Charges, Level};
pub(super) use state::{Actions, Config, Driver, KeyGroup};
