//! A value that is written once, behind a flag, and a mutex that is closed when it has been.

use core::pin::Pin;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::task::{Context, Poll};

use super::SetError;
use crate::sys::atomic::AtomicBool;
use crate::sys::{UnsafeCell, const_fn, spend_budget};
use crate::wait::{Arrival, Monitor, Rule, Verdict, Waiter};

pub(super) struct Once<T> {
    /// Set (`Release`) under the lock, after the value's only write. Pairs with each reader's `Acquire`.
    is_set: AtomicBool,
    value: UnsafeCell<Option<T>>,
    monitor: Monitor<Initializing>,
}

// SAFETY: one thread sends the value in, and all of them may then borrow it.
unsafe impl<T: Send + Sync> Sync for Once<T> {}

/// A grant is the turn to make the value. Its waiter keeps it meanwhile, so dropping that waiter passes the turn on.
pub(super) struct Initializing;

pub(super) type OnceWaiter<'a, T> = Waiter<&'a Once<T>, Initializing>;

impl Rule for Initializing {
    /// Whether someone has the turn.
    type State = bool;
    type Request = ();

    fn return_grant(monitor: &Monitor<Self>, _line: usize, (): ()) {
        monitor.with(|is_taken, [mut line]| {
            *is_taken = !line.is_empty();
            line.grant_front();
        });
    }
}

impl<T> Once<T> {
    const_fn! {
        pub(super) const fn new(value: Option<T>) -> Self {
            let is_set = AtomicBool::new(value.is_some());
            Self { is_set, value: UnsafeCell::new(value), monitor: Monitor::new(Initializing, false) }
        }
    }

    #[inline]
    pub(super) fn get(&self) -> Option<&T> {
        // SAFETY: once the flag is set the value is `Some`, and is written only through the reference of `get_mut`.
        let read = |value: *const Option<T>| unsafe { (*value).as_ref().unwrap_unchecked() };
        self.is_set.load(Acquire).then(|| self.value.with(read))
    }

    pub(super) fn get_mut(&mut self) -> Option<&mut T> {
        // SAFETY: the borrow is exclusive.
        self.value.with_mut(|value| unsafe { (*value).as_mut() })
    }

    pub(super) fn into_inner(self) -> Option<T> {
        self.value.into_inner()
    }

    /// Moves the value in and ends every wait, unless one is there or another has the turn.
    pub(super) fn set(&self, value: T, has_turn: bool) -> Result<(), SetError<T>> {
        let mut value = Some(value);
        let was_set = self.monitor.with(|is_taken, [mut line]| {
            let is_set = self.is_set.load(Relaxed);
            if !is_set && (has_turn || !*is_taken) {
                // SAFETY: the lock shuts out other writers, and nobody reads until the flag is set.
                self.value.with_mut(|place| unsafe { place.swap(&mut value) });
                self.is_set.store(true, Release);
                line.dismiss_all();
            }
            is_set
        });
        match value {
            None => Ok(()),
            Some(value) if was_set => Err(SetError::AlreadyInitializedError(value)),
            Some(value) => Err(SetError::InitializingError(value)),
        }
    }

    /// Waits for the value or, if it `wants_turn`, for the turn to make it, which is `None`.
    pub(super) fn poll<'a>(
        mut waiter: Pin<&mut OnceWaiter<'a, T>>,
        cx: &Context<'_>,
        wants_turn: bool,
    ) -> Poll<Option<&'a T>> {
        let once = *waiter.handle();
        spend_budget(cx, |_| {
            if let Some(value) = once.get() {
                return Poll::Ready(Some(value));
            }
            let verdict = waiter.as_mut().poll(
                cx,
                |once| &once.monitor,
                |_, is_taken, _| {
                    let verdict = match once.get() {
                        Some(_) => Some(Verdict::Dismissed),
                        None => (wants_turn && !core::mem::replace(is_taken, true))
                            .then_some(Verdict::Granted),
                    };
                    Arrival { verdict, ..Arrival::WAIT }
                },
            );
            verdict.map(|_| once.get())
        })
    }
}
