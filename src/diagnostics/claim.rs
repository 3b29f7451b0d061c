//! What the primitives tell the hooks about themselves.

#![cfg_attr(not(feature = "diagnostics"), allow(dead_code, reason = "only a report reads them"))]

/// Which kind of primitive it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Semaphore,
    Mutex,
    RwLock,
    Condvar,
    Barrier,
    WaitGroup,
    Notify,
    OnceCell,
    SetOnce,
    Channel,
    Oneshot,
    Watch,
    Broadcast,
    KeyedSemaphore,
    KeyedMutex,
    SingleFlight,
    Throttle,
    KeyedThrottle,
}

/// What a waiter asks for, or a holder has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Claim {
    /// Of a semaphore, the one of a mutex, or one of a throttle's slots.
    Permits(usize),
    /// Of a semaphore, and never more than its capacity.
    PermitsUpTo(usize),
    /// The return of a closed semaphore's last permit.
    Drain,
    Read,
    UpgradableRead,
    Write,
    Upgrade,
    /// The other parties of a barrier, or handles of a wait group.
    Others,
    /// Of a wait group.
    Handle,
    /// The turn to make the value of a once-cell or a flight, or the value that another's turn makes.
    Initialization,
    Notification,
    Slots(usize),
    Sender,
    /// Also a change of a watched value, or the value of a `SetOnce`.
    Message,
    /// Room under a throttle's rate or after its pause, which no holder can give back.
    Allowance,
    /// A key's request waits at its key and at the shared throttle. This is its claim at the one that did not hold it up.
    Turn,
}

impl Claim {
    /// Whether a program with nothing to do waits for this.
    pub(super) fn is_idle(self) -> bool {
        matches!(self, Self::Notification | Self::Message)
    }

    /// Whether it is of nothing, which no report shows.
    #[inline]
    pub(super) fn is_empty(self) -> bool {
        matches!(self, Self::Permits(0) | Self::Slots(0))
    }

    /// Whether the time spent waiting for this is charged to those who hold meanwhile.
    pub(super) fn contends(self) -> bool {
        !self.is_idle() && !matches!(self, Self::Drain | Self::Allowance | Self::Turn)
    }

    /// A holder's part of that charge, beside those of the other holders.
    #[inline]
    pub(super) fn weight(self) -> usize {
        match self {
            Self::Permits(n) | Self::PermitsUpTo(n) | Self::Slots(n) => n,
            Self::Others | Self::Sender => 0,
            _ => usize::from(self.contends()),
        }
    }
}

/// A throttle, which a scan asks why it serves nobody.
pub(crate) trait Probe: Send + Sync {
    /// Whether time alone will let its next request through.
    fn is_only_pacing(&self) -> bool;
}
