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
//!
//! | Noun | Meaning |
//! |---|---|
//! | engine | One throttle's limits and queue, and the rules for them. Each key has its own. |
//! | driver | An engine behind a lock, with its clock, timer and wakers. Every handle, future and permit holds one in an `Arc`. |
//! | waiter | A request in the queue, named by a `WaiterId`. |
//! | invitation | Room that is reserved for a waiter that has been woken. If the waiter is not polled within the *grace* of 100 ms, the invitation *lapses*. |
//! | dispatch | Inviting everyone who fits, and ending the invitations and waits whose time is up. |
//! | meter | What has been spent of one `Rate`, as a window or a bucket. |
//! | charge | What one request has spent. An *open* charge counts in full and does not age. A *dated* one is in the meters. |
//! | transit time | How long a request may take to reach the server: the throttle's `max_transit`, or else the request's own, which may be an estimate. |
//! | action | Something that the driver must do after it has released the lock, such as waking a task. |
//! | proxy | A waiter in a shared throttle's queue that stands for a key's front waiter, and stays until that waiter has gone. |
//!
//! | Rule | Why |
//! |---|---|
//! | An invitation only reserves room, and the charge comes at the poll. | No newcomer takes the room, late pollers cannot bunch up, and a cancel has nothing to refund. |
//! | The invited always fit together. A setting that spoils that recalls the newest. | A waiter that answers its wake in time is sure to go. |
//! | A lapsed waiter that is polled goes ahead of its juniors' invitations. | An executor slower than the grace cannot make a livelock. |
//! | Waiters live in a slab under the lock, not in the futures. | They are moved and refused without a poll, which the pinned wait list does not allow. Filing a lapsed or retried one is O(log n). |
//! | The timer wakes a waker of the throttle's own. | It needs no task, and no waiter to be polled. A user's clock that does not say `is_reentrant` must not be called from there, so its timer wakes a waiter, whose poll dispatches. |
//! | A key and its shared throttle each have their own lock, and a key is told of its turn by a message. | They may have different clocks, and a clock is never read under a lock. So the shared throttle cannot dispatch for a key. |
//! | Everything that follows from the server's answers is in `engine/feedback/`, which a throttle makes only when it first needs it. | The queue and the meters can be read without it. To them it is one more source of obstacles. |
//! | There is one shortcut, `engine/compact.rs`: until a throttle has had anything to do but count, it is only its meters and three counts. | That is what makes a million keys small. |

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
