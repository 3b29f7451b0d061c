//! What keeps a request from going now.

use crate::throttle::limit::Limit;
use crate::throttle::nanos::Nanos;

#[derive(Clone, Copy)]
pub(crate) struct Obstacle {
    pub(super) limit: Limit,
    /// When time alone will have removed it. `NEVER` if that takes a release or an answer.
    pub(super) until: Nanos,
}
