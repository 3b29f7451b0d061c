//! What a throttle makes of the server's answers.
//!
//! | File | Decides |
//! |---|---|
//! | `journey.rs` | how long a request may take to reach the server, where nobody has said |
//! | `quota.rs` | what a server's own counts allow |
//! | `backoff.rs` | how long to pause after a refusal, who probes, whether a window is spent, and when to give up |
//! | `fallback.rs` | the even pace of a throttle that is refused inside its limits |
//! | `adaptive/` | the limits of a throttle that was told none |
//! | `state.rs` | nothing: it remembers the requests in flight, and passes each event to the others |

mod adaptive;
mod backoff;
mod fallback;
mod flight;
mod journey;
mod quota;
mod state;

pub(crate) use backoff::Round;
pub(crate) use flight::Outcome;
pub(super) use state::{Feedback, Load};
