//! The waiting side: joining a line, changing the waker, and cancelling.

use core::cell::UnsafeCell;
use core::marker::PhantomPinned;
use core::mem::MaybeUninit;
use core::pin::Pin;
use core::ptr::NonNull;
use core::task::{Context, Poll, Waker};

use super::chosen::Chosen;
use super::list::Ring;
use super::monitor::{Guarded, Line, Lines, Monitor, Rule};
use super::node::{Node, NodePtr, Verdict};
use crate::diagnostics::{Entry, Site};

/// A rule's answer to a newcomer.
pub(crate) struct Arrival<R> {
    pub(crate) line: u8,
    pub(crate) request: R,
    /// `None` puts the newcomer at the back of `line`.
    pub(crate) verdict: Option<Verdict>,
}

impl Arrival<()> {
    /// For a monitor with one line, whose waiters all want the same.
    pub(crate) const WAIT: Self = Self { line: 0, request: (), verdict: None };
}

/// The part of a future that waits. `H` is the handle, such as `&Semaphore` or `Arc<Mutex<T>>`,
/// through which it reaches its monitor.
///
/// A grant stays with the waiter until [`Self::accept`] or [`Self::finish`]. Dropping the waiter
/// before that returns it to the rule, which is what makes every future cancel-safe.
///
/// `repr(C)` puts `home` just before the node's links. Cancelling reads `home` and the node's far end
/// before it takes the lock, so every cache line of a cold waiter is fetched at once.
#[repr(C)]
pub(crate) struct Waiter<H, P: Rule<N>, const N: usize = 1> {
    /// `None` once finished. Neither moved nor lent mutably while `home` is set.
    handle: Option<H>,
    /// The monitor that was joined, borrowed from `handle`. Set exactly while `node` is initialised.
    home: Option<NonNull<Monitor<P, N>>>,
    node: UnsafeCell<MaybeUninit<Node<P::Request>>>,
    /// Where the user asked, and its record in the diagnostics from joining until it accepts or cancels.
    entry: Entry,
    _pinned: PhantomPinned,
}

// SAFETY: besides the handle, a waiter holds what amounts to a `&Monitor`, and a node whose
// contents are `Send` and which is shared only under that monitor's lock.
unsafe impl<H: Send, P: Rule<N>, const N: usize> Send for Waiter<H, P, N> where Monitor<P, N>: Sync {}

// SAFETY: `&Waiter` gives access to the handle and to nothing else.
unsafe impl<H: Sync, P: Rule<N>, const N: usize> Sync for Waiter<H, P, N> {}

impl<H, P: Rule<N>, const N: usize> Waiter<H, P, N> {
    #[inline]
    #[track_caller]
    pub(crate) fn new(handle: H) -> Self {
        Self::at(handle, Site::caller())
    }

    #[inline]
    pub(crate) fn at(handle: H, site: Site) -> Self {
        Self {
            handle: Some(handle),
            home: None,
            node: UnsafeCell::new(MaybeUninit::uninit()),
            entry: Entry::at(site),
            _pinned: PhantomPinned,
        }
    }

    #[inline]
    pub(crate) fn site(&self) -> Site {
        self.entry.site()
    }

    #[inline]
    pub(crate) fn handle_and_entry(self: Pin<&mut Self>) -> (&H, &mut Entry) {
        // SAFETY: the entry is not pinned, and nothing else is lent mutably.
        let Self { handle, entry, .. } = unsafe { self.get_unchecked_mut() };
        (handle.as_ref().unwrap_or_else(|| polled_after_completion()), entry)
    }

    #[inline]
    pub(crate) fn handle(&self) -> &H {
        self.handle.as_ref().unwrap_or_else(|| polled_after_completion())
    }

    #[inline]
    pub(crate) fn has_joined(&self) -> bool {
        self.home.is_some()
    }

    /// How its wait has ended, if it has. It takes no lock, so a woken task can ask before anything else.
    #[inline]
    pub(crate) fn verdict(self: Pin<&mut Self>) -> Option<Verdict> {
        // SAFETY: with `home` set the node is initialised, and it is ours.
        self.home.and_then(|_| unsafe { self.node().outcome() })
    }

    #[inline]
    pub(crate) fn is_granted(self: Pin<&mut Self>) -> bool {
        self.verdict() == Some(Verdict::Granted)
    }

    /// What it was granted, if its wait has ended in a grant.
    #[inline]
    pub(crate) fn granted(mut self: Pin<&mut Self>) -> Option<P::Request> {
        // SAFETY: the node is initialised, ours and done.
        self.as_mut().is_granted().then(|| unsafe { self.node().request() })
    }

    #[inline]
    pub(crate) fn is_terminated(&self) -> bool {
        self.handle.is_none()
    }

    /// Waits for the verdict. The first call joins the monitor that `monitor` finds from the handle,
    /// and runs `arrive` under its lock.
    #[inline]
    pub(crate) fn poll(
        self: Pin<&mut Self>,
        cx: &Context<'_>,
        monitor: impl FnOnce(&H) -> &Monitor<P, N>,
        arrive: impl FnOnce(&P, &mut P::State, Lines<'_, P::Request, N>) -> Arrival<P::Request>,
    ) -> Poll<Verdict> {
        // SAFETY: nothing is moved out.
        let this = unsafe { self.get_unchecked_mut() };
        let outcome = match this.home {
            None => this.join(cx.waker(), monitor, arrive),
            // SAFETY: the handle keeps the monitor alive, and the node is initialised and ours.
            Some(home) => unsafe { Self::check(home.as_ref(), this.node(), cx.waker()) },
        };
        outcome.map_or(Poll::Pending, Poll::Ready)
    }

    /// Takes over the grant, if there was one, and makes the waiter ready to join again.
    ///
    /// # Panics
    /// If it is still waiting.
    #[inline]
    pub(crate) fn accept(self: Pin<&mut Self>) {
        // SAFETY: nothing is moved out.
        let this = unsafe { self.get_unchecked_mut() };
        if let Some(home) = this.home {
            // SAFETY: the node is initialised and ours.
            assert!(unsafe { this.node().is_done() }, "the wait is not over");
            this.home = None;
            // SAFETY: the handle keeps the monitor alive.
            unsafe { home.as_ref() }.primitive.end(&mut this.entry);
            // SAFETY: it is done, so it is not shared, and with `home` unset it is not used again.
            unsafe { this.node().0.drop_in_place() };
        }
    }

    /// [`Self::accept`], and gives up the handle.
    #[inline]
    pub(crate) fn finish(mut self: Pin<&mut Self>) -> H {
        self.as_mut().accept();
        // SAFETY: with `home` unset nothing borrows from the handle, so it may move.
        let handle = unsafe { self.get_unchecked_mut() }.handle.take();
        handle.unwrap_or_else(|| polled_after_completion())
    }

    /// [`Self::finish`], for a future that returns a guard or a permit, which takes over its record.
    #[inline]
    pub(crate) fn finish_holding(mut self: Pin<&mut Self>) -> (H, Entry) {
        let entry = self.as_mut().handle_and_entry().1.take();
        (self.finish(), entry)
    }

    /// Leaves the line, or returns the grant, and makes the waiter ready to join again.
    #[inline]
    pub(crate) fn cancel(self: Pin<&mut Self>) {
        // SAFETY: nothing is moved out.
        let this = unsafe { self.get_unchecked_mut() };
        if let Some(home) = this.home.take() {
            // SAFETY: the handle keeps the monitor alive, and the node is initialised and ours.
            // With `home` unset it is not used again.
            unsafe {
                home.as_ref().primitive.give_up(&mut this.entry);
                Self::leave(home.as_ref(), this.node());
            }
        }
    }

    #[inline]
    fn node(&self) -> NodePtr<P::Request> {
        NodePtr(NonNull::from(&self.node).cast())
    }

    /// Called only on a pinned waiter whose `home` is unset.
    #[inline]
    fn join(
        &mut self,
        waker: &Waker,
        monitor: impl FnOnce(&H) -> &Monitor<P, N>,
        arrive: impl FnOnce(&P, &mut P::State, Lines<'_, P::Request, N>) -> Arrival<P::Request>,
    ) -> Option<Verdict> {
        let node = self.node();
        let monitor = monitor(self.handle.as_ref().unwrap_or_else(|| polled_after_completion()));
        // Cloning and dropping a waker are foreign code, so both happen out here.
        let mut waker = Some(waker.clone());
        let (claim, verdict) = monitor.with_lists(|guarded, chosen| {
            let lines = Line::all(&mut guarded.lists, chosen);
            let Arrival { line, request, verdict } =
                arrive(&monitor.rule, &mut guarded.state, lines);
            let list = &mut guarded.lists[usize::from(line)];
            // SAFETY: the node is not in use. The waiter is pinned, and setting `home` makes its
            // destructor end the sharing under this monitor's lock: invariants 1 and 2.
            unsafe {
                if let Some(verdict) = verdict {
                    node.0.write(Node::decided(line, request, verdict));
                } else if let Some(waker) = waker.take() {
                    node.0.write(Node::waiting(line, request, waker));
                    list.push_back(node);
                }
            }
            self.home = Some(NonNull::from(monitor));
            (P::claim(line.into(), request), verdict)
        });
        match (claim, verdict) {
            (None, _) | (_, Some(Verdict::Dismissed)) => {}
            (Some(claim), Some(_)) => monitor.primitive.grant(&mut self.entry, claim),
            (Some(claim), None) => {
                // SAFETY: the node is initialised and ours.
                let rendezvous = unsafe { node.rendezvous() };
                monitor.primitive.wait_in_line(&mut self.entry, claim, rendezvous);
            }
        }
        verdict
    }

    /// Looks for the outcome, and otherwise makes sure that `waker` is the one to be woken.
    ///
    /// # Safety
    /// The caller owns `node`, which has joined `home`.
    #[inline]
    unsafe fn check(
        home: &Monitor<P, N>,
        node: NodePtr<P::Request>,
        waker: &Waker,
    ) -> Option<Verdict> {
        // SAFETY: the caller is the owner. Under the lock, a node without an outcome is shared.
        unsafe {
            let outcome = node.outcome();
            if outcome.is_some() || node.will_wake(waker) {
                return outcome;
            }
            let mut waker = waker.clone();
            home.with_lists(|_, _| {
                let outcome = node.outcome();
                if outcome.is_none() {
                    node.swap_waker(&mut waker);
                }
                outcome
            })
        }
    }

    /// Ends the sharing, tells the rule, and drops the node.
    ///
    /// # Safety
    /// The caller owns `node`, which has joined `home`, and does not use it again.
    #[inline(never)]
    unsafe fn leave(home: &Monitor<P, N>, node: NodePtr<P::Request>) {
        // SAFETY: the caller is the owner. Under the lock, a node that is not done is shared: in its
        // line if it has no verdict, and otherwise in the ring of the thread that chose it.
        unsafe {
            // Dropped last: outside the lock, and when its panic can no longer lose a grant.
            let _waker = if node.is_done() {
                None
            } else {
                home.with_lists(|guarded, chosen| {
                    if node.verdict().is_some() {
                        return (!node.is_done()).then(|| (Ring::remove(node), node.let_go()).1);
                    }
                    if guarded.lists[node.line()].remove(node) {
                        Self::front_left(home, guarded, chosen);
                    }
                    Some(node.let_go())
                })
            };
            match node.verdict() {
                Some(Verdict::Granted) => P::return_grant(home, node.line(), node.request()),
                Some(Verdict::GrantedLast) => P::return_last_grant(home),
                _ => {}
            }
            node.0.drop_in_place();
        }
    }

    /// Out of line, so that leaving from further back stays short.
    #[inline(never)]
    fn front_left(
        home: &Monitor<P, N>,
        guarded: &mut Guarded<P::State, P::Request, N>,
        chosen: &Chosen<P::Request>,
    ) {
        home.rule.after_withdrawal(&mut guarded.state, Line::all(&mut guarded.lists, chosen));
    }
}

impl<H, P: Rule<N>, const N: usize> Drop for Waiter<H, P, N> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: a value that is being dropped does not move again.
        unsafe { Pin::new_unchecked(self) }.cancel();
    }
}

#[cold]
pub(super) fn polled_after_completion() -> ! {
    panic!("future polled after completion")
}

/// Implements `Debug` and `FusedFuture` for a future, given the field that knows when it has finished.
macro_rules! named_future {
    ([$($generics:tt)*] $name:ident $(<$($argument:tt),+>)?, $field:ident) => {
        impl<$($generics)*> core::fmt::Debug for $name $(<$($argument),+>)? {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }

        impl<$($generics)*> futures_core::FusedFuture for $name $(<$($argument),+>)? {
            fn is_terminated(&self) -> bool {
                #[allow(unused_imports, reason = "the field's method may be its own or the trait's")]
                use futures_core::FusedFuture as _;
                self.$field.is_terminated()
            }
        }
    };
}
pub(crate) use named_future;
