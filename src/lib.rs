//! A fair, cancel-safe async semaphore for any executor, and what is built on it.
//!
//! ```
//! use baton_sync::Semaphore;
//!
//! static CONNECTIONS: Semaphore = Semaphore::new(8);
//!
//! # futures::executor::block_on(async {
//! let permit = CONNECTIONS.acquire().await.unwrap();
//! assert_eq!(CONNECTIONS.available_permits(), 7);
//! # });
//! ```
//!
//! | To | Use |
//! |---|---|
//! | limit how much runs at once | [`Semaphore`] |
//! | hold data across an `.await` | [`Mutex`], [`RwLock`] |
//! | limit or lock by key, such as for each user | [`KeyedSemaphore`], [`KeyedMutex`] |
//! | let concurrent callers share one result | [`SingleFlight`] |
//! | send messages to one task | [`mpsc`] |
//! | share work out between several tasks | [`channel`] |
//! | get one reply | [`oneshot`] |
//! | give every task every message | [`broadcast`] |
//! | publish the latest value, such as a configuration or a shutdown | [`watch`] |
//! | make a value once, when it is first needed | [`OnceCell`] |
//! | wait for a value that another task sets once | [`SetOnce`] |
//! | wake a task, with no data | [`Notify`] |
//! | wait until locked data meets a condition | [`Condvar`] |
//! | wait for other tasks to arrive, or to finish | [`Barrier`], [`WaitGroup`] |
//! | use a channel as a `Stream` or a `Sink` | [`wrappers`], [`PollSender`] |
//! | keep outgoing requests within a service's limits | [`throttle`] |
//!
//! Everything in `tokio::sync` is here, with its names and methods, so a program moves by changing its imports. Under
//! tokio, enable the `tokio-coop` feature, or a loop that never has to wait will not let other tasks run.
//!
//! The guides cover [a service](guide::service), [throttling](guide::throttling), [moving from tokio](guide::from_tokio),
//! [platforms](guide::platforms) and [pitfalls](guide::pitfalls).
//!
//! # What every primitive promises
//!
//! - **FIFO.** A waiter takes its place at its first poll, and nobody overtakes it. An [`RwLockPolicy`]
//!   may choose between readers and writers, and `notify_last` picks the newest. A throttle has priorities, and passes over a waiter that
//!   ignores its wake for a tenth of a second.
//! - **Cancel safety.** Dropping a future at any point takes O(1), and loses no permit, queued message
//!   or wake-up. A future that is kept but not polled does hold what it was granted.
//! - **No allocation** to wait for anything, or to take or release a permit or a lock. A channel's buffer allocates as it
//!   grows or shrinks. Each call by key, timers, the throttle's queue and history, and a thread's first sleep do allocate, and so can `diagnostics`.
//! - **Wakers may re-enter or panic.** They are cloned, woken and dropped outside the internal lock.
//!   If one panics the others are still woken, and then the panic goes on. As with tokio, wakers that run their task on
//!   the spot nest, so a queue of tens of thousands of them overflows the stack.
//! - **No wrap-around and no poisoning.** A count past its limit panics and changes nothing.
//!
//! # Features
//!
//! | Feature | Adds |
//! |---|---|
//! | `alloc` | owned permits and guards, `acquire_all`, `PollSemaphore`, `WaitGroup`, `channel`, `mpsc`, `oneshot` |
//! | `std` (default) | `watch`, `broadcast`, the keyed types, `blocking_*`, clocks, the throttle |
//! | `timer` (default) | `SystemClock` and `*_timeout` |
//! | `critical-section` | without `std`, an internal lock that interrupts can use, in place of a spin lock |
//! | `portable-atomic` | targets with no compare-and-swap, such as a Cortex-M0; they have no `Arc`, and so no `alloc` |
//! | `wasm-bindgen` | on `wasm32-unknown-unknown`, JavaScript's clock and timers, for timeouts, the throttle and `diagnostics` |
//! | `tokio` | `TokioClock`, and a `time::timeout` that allows for tokio's cooperative budget |
//! | `tower` | `ThrottleLayer` |
//! | `tokio-coop` | every wait spends tokio's cooperative budget, so a loop that never has to wait still yields |
//! | `diagnostics` | reports of hangs, and of the lines that make others wait, by `file:line` |
//! | `tracing`, `metrics` | reports from a named throttle |
//! | `serde` | `Serialize` and `Deserialize` for `Rate`, as a string such as `"100/s"` |
//!
//! # The cooperative budget
//!
//! With `tokio-coop`, a task that has spent its budget takes its place in the queue first and yields afterwards, as it does at
//! tokio's semaphore and locks. It gets `Pending` even if it was granted what it asked for, and nobody overtakes it meanwhile.
//! A future that is dropped at that point gives its grant back: no message has moved, and a throttle has charged nothing.
//! A throttle counts such a request among its waiters until the next poll. The leader of a barrier for two or more does not
//! yield, so that every round has a leader.
//!
//! The extra `Pending` matters to `now_or_never`, and to another executor's `block_on` inside a task. `try_*` and `blocking_*` are exempt, and so is
//! reading a `OnceCell` that is set.
//!
//! A result that was ready in time is not lost to a budget that other futures have spent: a `*_timeout` takes its grant at the deadline, and
//! `time::timeout` yields and asks again. It can see the budget only with the `tokio` feature, which `tokio-coop` includes.

#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(feature = "alloc")]
extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

mod barrier;
#[cfg(feature = "std")]
mod blocking;
#[cfg(feature = "std")]
pub mod broadcast;
#[cfg(feature = "alloc")]
pub mod channel;
mod condvar;
#[cfg(feature = "diagnostics")]
pub mod diagnostics;
#[cfg(not(feature = "diagnostics"))]
#[path = "diagnostics/disabled.rs"]
mod diagnostics;
mod error;
mod guard;
#[cfg(feature = "std")]
mod keyed;
#[cfg(feature = "alloc")]
pub mod mpsc;
mod mutex;
mod notify;
mod once;
#[cfg(feature = "alloc")]
pub mod oneshot;
#[cfg(feature = "alloc")]
mod ring;
mod rwlock;
mod semaphore;
mod sys;
#[cfg(feature = "std")]
pub mod throttle;
#[cfg(feature = "std")]
pub mod time;
#[cfg(feature = "std")]
mod topic;
mod wait;
#[cfg(feature = "alloc")]
mod wait_group;
#[cfg(feature = "std")]
pub mod watch;
#[cfg(feature = "alloc")]
pub mod wrappers;

pub use barrier::{Barrier, BarrierWaitResult};
pub use condvar::Condvar;
pub use guard::TryLockError;
#[cfg(feature = "std")]
pub use keyed::{KeyedMutex, KeyedMutexGuard, KeyedSemaphore, KeyedSemaphorePermit, SingleFlight};
pub use mutex::{MappedMutexGuard, Mutex, MutexGuard};
pub use notify::Notify;
pub use once::{OnceCell, SetError, SetOnce, SetOnceError};
pub use rwlock::{
    RwLock, RwLockMappedWriteGuard, RwLockPolicy, RwLockReadGuard, RwLockUpgradableReadGuard,
    RwLockWriteGuard,
};
pub use semaphore::{
    AcquireError, AcquireTimeoutError, Semaphore, SemaphorePermit, TryAcquireError,
};
#[cfg(feature = "alloc")]
pub use {
    mpsc::poll::{PollSendError, PollSender},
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
    //! Each holds its own node of a wait list, so it is `!Unpin`, and each implements `FusedFuture`. Polling one after it
    //! has finished panics, except for [`Notified`].

    pub use crate::barrier::BarrierWait;
    pub use crate::condvar::{CondvarWait, CondvarWaitWhile};
    #[cfg(feature = "std")]
    pub use crate::keyed::{Flight, KeyedAcquire, KeyedLock};
    pub use crate::mutex::Lock;
    pub use crate::notify::{Notified, NotifyWait};
    pub use crate::once::{GetOrInit, GetOrTryInit, SetOnceWait};
    pub use crate::rwlock::{Read, UpgradableRead, Upgrade, Write};
    #[cfg(feature = "timer")]
    pub use crate::semaphore::AcquireTimeout;
    pub use crate::semaphore::{Acquire, Drained};
    #[cfg(feature = "std")]
    pub use crate::topic::ReceiversGone;
    #[cfg(feature = "alloc")]
    pub use crate::{notify::OwnedNotified, semaphore::AcquireAll, wait_group::WaitGroupWait};
}

pub mod generic {
    //! The three types behind the permit and guard names at the crate's root, and their parameters.
    //!
    //! Their methods are documented here. Name them only to write code that takes borrowed and owned forms alike.

    pub use crate::guard::{
        Borrowed, ExclusiveGuard, LockHandle, MapHandle, Mapped, Plain, SharedGuard, Upgradable,
        Whole,
    };
    pub use crate::mutex::RawMutex;
    pub use crate::rwlock::RawRwLock;
    pub use crate::semaphore::Permit;
}

#[cfg(any(doc, all(doctest, feature = "timer", feature = "tower")))]
pub mod guide {
    //! The guides, from the repository's `docs/`. The examples and the other pages that they name are there too.

    // In Markdown the first definition of a link wins, so these replace the files' own.
    /// [figures]: super
    /// [baton-sync-http]: https://docs.rs/baton-sync-http
    /// [examples]: super
    /// [recipes]: super
    ///
    /// <style>img[src="adaptive.svg"], img[src="servers.svg"] { display: none }</style>
    ///
    #[doc = include_str!("../docs/throttling.md")]
    /// ## Every simulated server
    ///
    #[doc = concat!("<div>", include_str!("../docs/servers.svg"), "</div>")]
    ///
    /// ## The adaptive limit over time
    ///
    #[doc = concat!("<div>", include_str!("../docs/adaptive.svg"), "</div>")]
    pub mod throttling {}

    /// [throttling]: throttling
    /// [examples]: super
    ///
    #[doc = include_str!("../docs/service.md")]
    pub mod service {}

    /// [pitfalls]: pitfalls
    /// [throttling]: throttling
    /// [its cost]: super
    ///
    #[doc = include_str!("../docs/from-tokio.md")]
    pub mod from_tokio {}

    #[doc = include_str!("../docs/platforms.md")]
    pub mod platforms {}

    /// [examples]: super
    /// [diagnostics]: super
    ///
    #[doc = include_str!("../docs/pitfalls.md")]
    pub mod pitfalls {}

    /// [its cost]: super
    /// [pitfalls]: pitfalls
    ///
    #[doc = include_str!("../docs/diagnostics.md")]
    #[cfg(feature = "diagnostics")]
    pub mod diagnostics {}
}
