//! A lock around a primitive's state and its lines of waiters.

use core::fmt;

use super::chosen::Chosen;
use super::list::List;
use super::node::{NodePtr, Verdict};
use crate::diagnostics::{Claim, Primitive};
use crate::sys::{Lock, const_fn};

/// What makes a monitor with `N` lines one primitive rather than another.
///
/// The implementing type holds whatever the primitive reads without the lock.
pub(crate) trait Rule<const N: usize = 1>: Sized {
    /// What the lock guards, besides the lines.
    type State;
    /// What a waiter asks for.
    type Request: Copy + Send + Sync;

    /// The front of a line was cancelled, so someone else may now fit. Runs under the lock.
    fn after_withdrawal(&self, _state: &mut Self::State, _lines: Lines<'_, Self::Request, N>) {}

    /// A waiter was cancelled after its grant, which must go to someone else. Runs outside the lock.
    fn return_grant(_monitor: &Monitor<Self, N>, _line: usize, _request: Self::Request) {}

    /// [`Self::return_grant`], for a grant from [`Line::grant_back`].
    fn return_last_grant(_monitor: &Monitor<Self, N>) {}

    /// How diagnostics describe a waiter. With `None` they leave it out.
    fn claim(_line: usize, _request: Self::Request) -> Option<Claim> {
        None
    }
}

pub(crate) struct Monitor<P: Rule<N>, const N: usize = 1> {
    pub(crate) rule: P,
    lock: Lock<Guarded<P::State, P::Request, N>>,
    pub(crate) primitive: Primitive,
}

pub(super) struct Guarded<S, R, const N: usize> {
    pub(super) state: S,
    pub(super) lists: [List<R>; N],
}

impl<P: Rule<N>, const N: usize> Monitor<P, N> {
    const_fn! {
        pub(crate) const fn new(primitive: Primitive, rule: P, state: P::State) -> Self {
            let lock = Lock::new(Guarded { state, lists: [const { List::new() }; N] });
            Self { rule, lock, primitive }
        }
    }

    /// Runs `section` under the lock, then wakes the waiters that it granted or dismissed.
    ///
    /// `section` must run no foreign code. It may return things that are to be dropped outside the lock.
    #[inline(always)]
    pub(crate) fn with<O>(
        &self,
        section: impl FnOnce(&mut P::State, Lines<'_, P::Request, N>) -> O,
    ) -> O {
        self.with_lists(|guarded, chosen| {
            section(&mut guarded.state, Line::all(&mut guarded.lists, chosen))
        })
    }

    #[inline(always)]
    pub(super) fn with_lists<O>(
        &self,
        section: impl FnOnce(&mut Guarded<P::State, P::Request, N>, &Chosen<P::Request>) -> O,
    ) -> O {
        let chosen = Chosen::new();
        let (output, first) = self.lock.with(
            #[inline(always)]
            |guarded| {
                let on_panic = AbortIfAnyChosen(&chosen);
                let output = section(guarded, &chosen);
                core::mem::forget(on_panic);
                // SAFETY: it runs once, before the lock is released.
                (output, unsafe { chosen.seal() })
            },
        );
        if let Some(first) = first {
            // SAFETY: this is the nodes' lock, and it has been released.
            unsafe { chosen.wake(first, &self.lock, &self.primitive) };
        }
        output
    }
}

impl<P: Rule<N>, const N: usize> fmt::Debug for Monitor<P, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

/// Chosen nodes point into the section's stack frame, so it must not unwind from under them. No
/// section can panic after choosing; this keeps a mistake in one from becoming unsound.
struct AbortIfAnyChosen<'a, R: Copy>(&'a Chosen<R>);

impl<R: Copy> Drop for AbortIfAnyChosen<'_, R> {
    fn drop(&mut self) {
        // A panic during unwinding aborts.
        assert!(self.0.is_empty(), "a locked section panicked in the middle of a hand-off");
    }
}

pub(crate) type Lines<'a, R, const N: usize = 1> = [Line<'a, R>; N];

/// One FIFO line of waiters, as a rule sees it under the lock.
pub(crate) struct Line<'a, R> {
    list: &'a mut List<R>,
    /// Always the one that [`Monitor::with_lists`] made for this section, and will seal and wake.
    chosen: &'a Chosen<R>,
}

impl<'a, R: Copy> Line<'a, R> {
    #[inline]
    pub(super) fn all<const N: usize>(
        lists: &'a mut [List<R>; N],
        chosen: &'a Chosen<R>,
    ) -> Lines<'a, R, N> {
        lists.each_mut().map(|list| Line { list, chosen })
    }

    /// For passing the line by value, which keeps it in registers.
    #[inline]
    pub(crate) fn reborrow(&mut self) -> Line<'_, R> {
        Line { list: self.list, chosen: self.chosen }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.list.len()
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.list.front().is_none()
    }

    /// What the longest-waiting waiter asks for.
    #[inline]
    pub(crate) fn front(&self) -> Option<R> {
        // SAFETY: a node in the list is alive (invariant 1), and the lock is held.
        self.list.front().map(|node| unsafe { node.request() })
    }

    /// Passes the baton to the longest-waiting waiter, if there is one.
    #[inline]
    pub(crate) fn grant_front(&mut self) {
        if let Some(node) = self.list.front() {
            // SAFETY: it is in the list.
            unsafe { self.choose(node, Verdict::Granted) };
        }
    }

    /// [`Self::grant_front`], for `granted` in place of what it asked for.
    #[inline]
    pub(crate) fn grant_front_with(&mut self, granted: R) {
        if let Some(node) = self.list.front() {
            // SAFETY: it is in the list, and the lock is held.
            unsafe { node.set_request(granted) };
        }
        self.grant_front();
    }

    /// Passes the baton to the newest waiter, if there is one.
    pub(crate) fn grant_back(&mut self) {
        if let Some(node) = self.list.back() {
            // SAFETY: it is in the list.
            unsafe { self.choose(node, Verdict::GrantedLast) };
        }
    }

    /// Ends the wait of everyone who is in the line now.
    #[inline]
    pub(crate) fn dismiss_all(&mut self) {
        if !self.is_empty() {
            self.reborrow().dismiss_where(|_| true);
        }
    }

    /// Ends the wait of those whose request matches. The others keep their order.
    #[inline(never)]
    pub(crate) fn dismiss_where(mut self, mut matches: impl FnMut(R) -> bool) {
        let mut cursor = self.list.front();
        while let Some(node) = cursor {
            // SAFETY: `node` is in the list, and its successor is read before it leaves.
            unsafe {
                cursor = self.list.after(node);
                if matches(node.request()) {
                    self.choose(node, Verdict::Dismissed);
                }
            }
        }
    }

    /// # Safety
    /// `node` is in this line.
    #[inline]
    unsafe fn choose(&mut self, node: NodePtr<R>, verdict: Verdict) {
        // SAFETY: a `Line` exists only under the lock, in a section that seals and wakes `chosen`.
        unsafe {
            self.list.remove(node);
            node.decide(verdict);
            self.chosen.push(node);
        }
    }
}
