//! Finding what a server takes, from what it has delivered.
//!
//! The throttle starts small and doubles each round trip. At the first refusal it decides whether the server limits
//! the rate or the number at once, and from then on it learns that one figure, in *cycles*:
//!
//! ```text
//! limit    · refused                      · refused      ╱ faster and faster, if none comes
//!         ╱│          ___________─────────┐         ___╱
//!        ╱ └──────────                    └─────────
//!    doubling        one cycle
//! ```
//!
//! A cycle starts a little under what the last one delivered, and climbs back to it. The more the last refusal cost, in
//! requests or in time, the longer that takes.
//!
//! | File | Decides |
//! |---|---|
//! | `law.rs` | what a departure, a success and a refusal do. Start here. |
//! | `outage.rs` | what the limit becomes after a refusal |
//! | `learned.rs` | the slots and the pace that a limit allows |
//! | `cycle.rs` | what one cycle delivered, and which kind of limit ended it |
//! | `history.rs` | what earlier cycles showed |
//! | `climb.rs` | how the limit rises within a cycle |
//! | `noise.rs` | which refusals have nothing to do with the load |

mod climb;
mod cycle;
mod history;
mod law;
mod learned;
mod noise;
mod outage;

pub(super) use law::Adaptive;
pub(super) use outage::Stop;
