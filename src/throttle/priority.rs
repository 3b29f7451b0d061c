//! What decides the order of the queue.

/// How urgent a request is. Order is strict between levels, and FIFO within one.
///
/// A level gets nothing while a higher one waits, so give a throttle with steady `High` traffic a `max_wait`.
/// At a full queue, a newcomer takes the place of the newest waiter of the lowest level below its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Priority {
    /// Takes what the others leave.
    Low,
    /// What a request is unless it says otherwise.
    #[default]
    Normal,
    /// Goes before the others.
    High,
}

impl Priority {
    pub(super) const LEVELS: usize = 3;
}

/// When a request first came to its throttle, for [trying again](super::Request::seniority) in its old place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seniority(pub(super) u64);

/// For a [`Limiter`](super::limiter::Limiter) of your own. The lower is the older.
impl From<u64> for Seniority {
    fn from(serial: u64) -> Self {
        Self(serial)
    }
}

impl From<Seniority> for u64 {
    fn from(seniority: Seniority) -> Self {
        seniority.0
    }
}
