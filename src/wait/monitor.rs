//! A lock around a primitive's state and its lines of waiters.

use super::chosen::Chosen;
use super::list::List;
use super::node::{NodePtr, Verdict};
use crate::sys::{Lock, const_fn};

/// What makes a monitor with `N` lines one primitive rather than another.
///
/// The implementing type holds whatever the primitive reads without the lock.
pub(crate) trait Rule<const N: usize = 1>: Sized {
    /// What the lock guards, besides the lines.
    type State;
    /// What a waiter asks for.
    type Request: Copy + Send + Sync;

    /// A waiter was cancelled and has left its line, so someone else may now fit. Runs under the lock.
    fn after_withdrawal(&self, _state: &mut Self::State, _lines: Lines<'_, Self::Request, N>) {}

    /// A waiter was cancelled after its grant, which must go to someone else. Runs outside the lock.
    fn return_grant(_monitor: &Monitor<Self, N>, _line: usize, _request: Self::Request) {}
}

pub(crate) struct Monitor<P: Rule<N>, const N: usize = 1> {
    pub(crate) rule: P,
    lock: Lock<Guarded<P::State, P::Request, N>>,
}

pub(super) struct Guarded<S, R, const N: usize> {
    pub(super) state: S,
    pub(super) lists: [List<R>; N],
}

impl<P: Rule<N>, const N: usize> Monitor<P, N> {
    const_fn! {
        pub(crate) const fn new(rule: P, state: P::State) -> Self {
            Self { rule, lock: Lock::new(Guarded { state, lists: [const { List::new() }; N] }) }
        }
    }

    /// Runs `section` under the lock, then wakes the waiters that it granted or dismissed.
    ///
    /// `section` must run no foreign code. It may return things that are to be dropped outside the lock.
    #[inline]
    pub(crate) fn with<O>(
        &self,
        section: impl FnOnce(&mut P::State, Lines<'_, P::Request, N>) -> O,
    ) -> O {
        self.with_lists(|guarded, chosen| {
            section(&mut guarded.state, Line::all(&mut guarded.lists, chosen))
        })
    }

    #[inline]
    pub(super) fn with_lists<O>(
        &self,
        section: impl FnOnce(&mut Guarded<P::State, P::Request, N>, &Chosen<P::Request>) -> O,
    ) -> O {
        let chosen = Chosen::new();
        // SAFETY: this is the nodes' lock, and `wake` is dropped after `Lock::with` has left.
        let wake = OnExit(|| unsafe { chosen.wake(&self.lock) });
        let output = self.lock.with(|guarded| {
            // SAFETY: it runs once, before the lock is released.
            let _seal = OnExit(|| unsafe { chosen.seal() });
            section(guarded, &chosen)
        });
        // Dropped by name: if a waker panics, `output` is then dropped, not leaked.
        drop(wake);
        output
    }
}

/// Runs a closure when its scope ends, by return or by panic.
struct OnExit<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnExit<F> {
    #[inline]
    fn drop(&mut self) {
        (self.0)();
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
        // SAFETY: a node in the list is alive (invariant 1).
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

    /// Ends the wait of everyone who is in the line now.
    pub(crate) fn dismiss_all(&mut self) {
        self.dismiss_where(|_| true);
    }

    /// Ends the wait of those whose request matches. The others keep their order.
    pub(crate) fn dismiss_where(&mut self, mut matches: impl FnMut(R) -> bool) {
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
