//! The decisions of one throttle, as plain data.
//!
//! The caller moves an [`Engine`] to the present time, hands it an event, and then asks what to do: which waiters to
//! wake ([`Engine::drain_wakes`]) and when to come back ([`Engine::timer_deadline`]). The engine names waiters by id.
//! It holds no waker, lock or clock, so a test drives it directly.
//!
//! | File | Decides |
//! |---|---|
//! | `next.rs` | who goes next, and when to look again. Start here. |
//! | `scheduler.rs` | what a request's arrival, poll and cancellation do |
//! | `permits.rs` | what an answer, a settlement and a release do |
//! | `reconfigure.rs` | what a new limit, a pause and a close do |
//! | `state.rs` | whether a newcomer may pass the queue (`fit`), and the timer's deadline |
//! | `limits.rs`, `meter/` | whether the limits have room for a request, and if not, until when |
//! | `dating.rs` | when a charge starts to age |
//! | `feedback/` | what the server's answers change: the back-off, the even pace, its counts and what is learned |
//! | `compact.rs` | the one shortcut, for a throttle that has had nothing to do but count |
//!
//! The other files hold the data that these work on.

mod charge;
mod compact;
mod cost;
mod dating;
mod feedback;
mod limits;
mod meter;
mod next;
mod obstacle;
mod permits;
mod queue;
mod reconfigure;
mod request;
mod scheduler;
mod settings;
mod state;
#[cfg(all(test, not(baton_loom)))]
pub(super) mod tests;
mod waiter;

pub(super) use charge::Charge;
pub(super) use compact::Compact;
pub(super) use cost::Cost;
pub(super) use feedback::Outcome;
pub(super) use next::{Exceptions, GRACE, Step};
pub(super) use request::{Fit, Grant, Intent, Progress, RequestSpec};
pub(super) use scheduler::Scheduler;
pub(super) use settings::{Policy, Settings};
pub(super) use state::Engine;
pub(super) use waiter::{Rank, WaiterId, WaiterMap, WaiterState};
