//! A value that is written once, behind a flag, and a mutex that is closed when it has been.

use core::ops::Deref;
use core::pin::Pin;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::task::{Context, Poll};

use super::SetError;
use crate::diagnostics::{Claim, Origin, Primitive};
use crate::sys::atomic::AtomicBool;
use crate::sys::{UnsafeCell, const_fn, spend_budget};
use crate::wait::{Arrival, Monitor, Rule, Verdict, Waiter};

pub(crate) type Once<T> = Monitor<Initializing<T>>;
pub(super) type OnceWaiter<H, T> = Waiter<H, Initializing<T>>;

/// A grant is the turn to make the value. Its waiter keeps it meanwhile, so dropping that waiter passes the turn on.
pub(crate) struct Initializing<T> {
    /// Set (`Release`) under the lock, after the value's only write. Pairs with each reader's `Acquire`.
    is_set: AtomicBool,
    value: UnsafeCell<Option<T>>,
}

// SAFETY: one thread sends the value in, and all of them may then borrow it.
unsafe impl<T: Send + Sync> Sync for Initializing<T> {}

impl<T> Rule for Initializing<T> {
    /// Whether someone has the turn.
    type State = bool;
    /// Whether it would take the turn.
    type Request = bool;

    fn return_grant(monitor: &Monitor<Self>, _line: usize, _: bool) {
        monitor.with(|is_taken, [mut line]| {
            *is_taken = !line.is_empty();
            line.grant_front();
        });
    }

    fn claim(_line: usize, wants_turn: bool) -> Option<Claim> {
        Some(if wants_turn { Claim::Initialization } else { Claim::Message })
    }
}

impl<T> Once<T> {
    const_fn! {
        pub(crate) const fn holding(origin: Origin, value: Option<T>) -> Self {
            let is_set = AtomicBool::new(value.is_some());
            Self::new(Primitive::of(origin, 0), Initializing { is_set, value: UnsafeCell::new(value) }, false)
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: once the flag is set the value is `Some`, and is written only through the reference of `get_mut`.
        let read = |value: *const Option<T>| unsafe { (*value).as_ref().unwrap_unchecked() };
        self.rule.is_set.load(Acquire).then(|| self.rule.value.with(read))
    }

    pub(super) fn get_mut(&mut self) -> Option<&mut T> {
        // SAFETY: the borrow is exclusive.
        self.rule.value.with_mut(|value| unsafe { (*value).as_mut() })
    }

    pub(super) fn into_inner(self) -> Option<T> {
        self.rule.value.into_inner()
    }

    /// Moves the value in and ends every wait, unless one is there or another has the turn.
    pub(super) fn set(&self, value: T, has_turn: bool) -> Result<(), SetError<T>> {
        let mut value = Some(value);
        let was_set = self.with(|is_taken, [mut line]| {
            let is_set = self.rule.is_set.load(Relaxed);
            if !is_set && (has_turn || !*is_taken) {
                // SAFETY: the lock shuts out other writers, and nobody reads until the flag is set.
                self.rule.value.with_mut(|place| unsafe { place.swap(&mut value) });
                self.rule.is_set.store(true, Release);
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

    /// Waits for the value or, if it `wants_turn`, for the turn to make it. Returns whether the value is there.
    pub(super) fn poll<H: Deref<Target = Self>>(
        mut waiter: Pin<&mut OnceWaiter<H, T>>,
        cx: &Context<'_>,
        wants_turn: bool,
    ) -> Poll<bool> {
        spend_budget(cx, |_| {
            if waiter.handle().get().is_some() {
                return Poll::Ready(true);
            }
            let verdict = waiter.as_mut().poll(
                cx,
                |once| once,
                |rule, is_taken, _| {
                    let verdict = match rule.is_set.load(Relaxed) {
                        true => Some(Verdict::Dismissed),
                        false => (wants_turn && !core::mem::replace(is_taken, true))
                            .then_some(Verdict::Granted),
                    };
                    Arrival { line: 0, request: wants_turn, verdict }
                },
            );
            verdict.map(|verdict| verdict == Verdict::Dismissed)
        })
    }
}
