//! A fair, cancel-safe async semaphore for any executor.

#![no_std]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod barrier;
#[cfg(feature = "std")]
mod blocking;
#[cfg(feature = "alloc")]
pub mod channel;
mod condvar;
mod guard;
mod mutex;
mod rwlock;
mod semaphore;
mod sys;
#[cfg(feature = "std")]
pub mod throttle;
#[cfg(feature = "std")]
pub mod time;
mod wait;
#[cfg(feature = "alloc")]
mod wait_group;

pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::Condvar;
pub use guard::TryLockError;
pub use mutex::{MappedMutexGuard, Mutex, MutexGuard};
pub use rwlock::{
    RwLock, RwLockMappedWriteGuard, RwLockPolicy, RwLockReadGuard, RwLockUpgradableReadGuard,
    RwLockWriteGuard,
};
pub use semaphore::{
    AcquireError, AcquireTimeoutError, Semaphore, SemaphorePermit, TryAcquireError,
};
#[cfg(feature = "alloc")]
pub use {
    mutex::{OwnedMappedMutexGuard, OwnedMutexGuard},
    rwlock::{
        OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockUpgradableReadGuard,
        OwnedRwLockWriteGuard,
    },
    semaphore::{OwnedSemaphorePermit, PollSemaphore, acquire_all},
    wait_group::WaitGroup,
};

#[cfg(feature = "std")]
#[doc(no_inline)]
pub use throttle::{KeyedThrottle, Rate, Throttle, ThrottleError, ThrottlePermit};

pub mod future {
    //! The futures of the types at the crate's root.
    //!
    //! Each holds its own node of a wait list, so it is `!Unpin`. Each is `Send` when its output is, and
    //! implements `FusedFuture`. Polling one after it has finished panics.

    pub use crate::barrier::BarrierWait;
    pub use crate::condvar::{CondvarWait, CondvarWaitWhile};
    pub use crate::mutex::Lock;
    pub use crate::rwlock::{Read, UpgradableRead, Upgrade, Write};
    pub use crate::semaphore::Acquire;
    #[cfg(feature = "timer")]
    pub use crate::semaphore::AcquireTimeout;
    #[cfg(feature = "alloc")]
    pub use crate::{semaphore::AcquireAll, wait_group::WaitGroupWait};
}

pub mod generic {
    //! The three types behind the permit and guard names at the crate's root, and their parameters.
    //!
    //! Their methods are documented here. Name them only to write code that takes borrowed and owned forms alike.

    pub use crate::guard::{
        ExclusiveGuard, LockHandle, Mapped, Plain, SharedGuard, Upgradable, Whole,
    };
    pub use crate::mutex::RawMutex;
    pub use crate::rwlock::RawRwLock;
    pub use crate::semaphore::Permit;
}
