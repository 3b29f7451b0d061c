//! A fair, cancel-safe async semaphore for any executor.

#![no_std]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(feature = "std")]
mod blocking;
mod semaphore;
mod sys;
#[cfg(feature = "std")]
pub mod time;
mod wait;

pub use semaphore::{
    AcquireError, AcquireTimeoutError, Semaphore, SemaphorePermit, TryAcquireError,
};
#[cfg(feature = "alloc")]
pub use semaphore::{OwnedSemaphorePermit, PollSemaphore, acquire_all};

pub mod future {
    //! The futures of the types at the crate's root.

    pub use crate::semaphore::Acquire;
    #[cfg(feature = "alloc")]
    pub use crate::semaphore::AcquireAll;
    #[cfg(feature = "timer")]
    pub use crate::semaphore::AcquireTimeout;
}

pub mod generic {
    //! The types behind the permit names at the crate's root.

    pub use crate::semaphore::Permit;
}
