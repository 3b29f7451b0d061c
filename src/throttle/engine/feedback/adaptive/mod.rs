//! Finding what a server takes, from what it has delivered.
//!
//! The throttle learns one figure, its *window*: the mean number of requests in flight. That gives the slots, and with the
//! time that a request takes it gives the pace. So it need not know whether the server limits a rate or a number at once.
//!
//! | Event | The window | File |
//! |---|---|---|
//! | a success, before the first refusal | grows by one, and so doubles each round trip | `law.rs` |
//! | a refusal, or a quota that runs out | falls to a little under what was delivered | `cycle.rs` |
//! | a success after that | climbs back, and then on, faster and faster | `cycle.rs` |
//! | a refusal, when halving has not stopped them | is restored, while under one request in 53 is refused | `noise.rs` |
//! | a success which shows that more at once delivers no more | falls back, and grows slowly at first | `plateau.rs` |
//! | a timeout | is halved, and grows slowly at first | `law.rs` |

mod constants;
mod cycle;
mod law;
mod noise;
mod plateau;

pub(super) use law::{Adaptive, Stop};
