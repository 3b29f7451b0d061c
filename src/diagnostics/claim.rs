//! What the primitives tell the hooks about themselves.

#![cfg_attr(not(feature = "diagnostics"), allow(dead_code, reason = "only a report reads them"))]

/// Which kind of primitive it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Semaphore,
    Mutex,
    RwLock,
    Condvar,
    Channel,
}

/// What a waiter asks for, or a holder has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Claim {
    /// Of a semaphore, or the one permit of a mutex.
    Permits(usize),
    /// Of a semaphore, and never more than its capacity.
    PermitsUpTo(usize),
    Read,
    UpgradableRead,
    Write,
    Upgrade,
    Notification,
    Slots(usize),
    Message,
}
