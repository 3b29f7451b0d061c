//! A throttle's decisions, as a state machine that is handed the time.
//!
//! Nothing here reads a clock, takes a lock or runs a waker: it only notes whose bell is to be rung.
//!
//! | Module | Says |
//! |---|---|
//! | `next` | who goes next. Start here. |
//! | `desk` | what an arrival, a poll, a release or a setting does |
//! | `shared` | how a key's waiters stand in line at a shared throttle |
//! | `ledger`, `meter` | what the limits have room for |
//! | `adaptive`, `allowance` | what the server has shown or said that it takes |
//! | `queue`, `crowd` | who waits, and in what order |
//! | `lean` | the few words that a throttle or key needs until someone waits for it |

mod adaptive;
mod admission;
mod allowance;
mod cost;
mod crowd;
mod desk;
mod lean;
mod ledger;
mod meter;
mod next;
mod queue;
mod settings;
mod shared;

pub(super) use adaptive::Outcome;
pub(super) use admission::{Admission, Charge, Wish};
pub(super) use cost::Cost;
use cost::Total;
pub(super) use crowd::{Crowd, Seat};
pub(super) use desk::{Desk, Intent, Pass, Progress};
pub(super) use lean::Lean;
use ledger::Obstacle;
use meter::{Meters, Receipt};
pub(super) use next::Deadlines;
pub(super) use queue::TicketId;
pub(super) use settings::{Policy, Settings};
