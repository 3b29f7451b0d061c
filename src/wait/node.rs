//! A waiter's entry in a line.

use core::mem::ManuallyDrop;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::task::Waker;

use crate::diagnostics::{Notice, Rendezvous};
use crate::sys::atomic::AtomicBool;
use crate::sys::{Cell, UnsafeCell};

/// How a wait ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The waiter owns what it asked for. If it is dropped, that goes back to the rule.
    Granted,
    /// The same, for a waiter that was picked from the back of its line.
    GrantedLast,
    /// The wait is over and nothing was handed over: a close, or a wake-everyone.
    Dismissed,
}

pub(super) type Link = Option<NonNull<Links>>;

/// A node's neighbours. Guarded by the monitor's lock.
pub(super) struct Links {
    pub(super) prev: Cell<Link>,
    pub(super) next: Cell<Link>,
}

impl Links {
    #[inline]
    pub(super) fn new() -> Self {
        Self { prev: Cell::new(None), next: Cell::new(None) }
    }
}

/// `repr(C)` with `links` first, so that a pointer to the links is a pointer to the node.
#[repr(C)]
pub(super) struct Node<R> {
    links: Links,
    /// Written only by the owner, under the lock, so the owner may read it without the lock.
    /// Whoever ends the sharing takes it by a plain read and leaves the bits behind.
    waker: UnsafeCell<ManuallyDrop<Waker>>,
    /// A grant may change it to what was granted. Guarded by the lock until `done`.
    request: Cell<R>,
    /// Never changes.
    line: u8,
    /// `None` while the node is in its line. Guarded by the lock until `done`.
    verdict: Cell<Option<Verdict>>,
    /// Set (`Release`) under the lock. Pairs with the owner's `Acquire` load, which needs no lock.
    done: AtomicBool,
    /// Atomic.
    rendezvous: Rendezvous,
}

impl<R> Node<R> {
    /// A node that is about to be linked.
    #[inline]
    pub(super) fn waiting(line: u8, request: R, waker: Waker) -> Self {
        Self::new(line, request, waker, None)
    }

    /// A node that got its verdict on arrival, and is never shared.
    #[inline]
    pub(super) fn decided(line: u8, request: R, verdict: Verdict) -> Self {
        Self::new(line, request, Waker::noop().clone(), Some(verdict))
    }

    #[inline]
    fn new(line: u8, request: R, waker: Waker, verdict: Option<Verdict>) -> Self {
        Self {
            links: Links::new(),
            waker: UnsafeCell::new(ManuallyDrop::new(waker)),
            request: Cell::new(request),
            line,
            verdict: Cell::new(verdict),
            done: AtomicBool::new(verdict.is_some()),
            rendezvous: Rendezvous::new(),
        }
    }
}

/// Shows loom that freeing a node writes to all of it, so that a late touch counts as a race.
#[cfg(baton_loom)]
impl<R> Drop for Node<R> {
    fn drop(&mut self) {
        self.links.prev.set(None);
        self.links.next.set(None);
        self.waker.with_mut(|_| ());
        self.verdict.set(None);
    }
}

/// A raw pointer to a node. No reference to a whole node is ever made.
///
/// Every `unsafe` method requires that the node is alive, and says what else it requires.
pub(super) struct NodePtr<R>(pub(super) NonNull<Node<R>>);

impl<R> Clone for NodePtr<R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R> Copy for NodePtr<R> {}

impl<R: Copy> NodePtr<R> {
    #[inline]
    pub(super) fn from_links(links: NonNull<Links>) -> Self {
        Self(links.cast())
    }

    #[inline]
    pub(super) fn links(self) -> NonNull<Links> {
        self.0.cast()
    }

    /// # Safety
    /// The caller holds the lock, or is the owner and has seen `done`.
    #[inline]
    pub(super) unsafe fn request(self) -> R {
        // SAFETY: either condition shuts out writers.
        unsafe { (*self.0.as_ptr()).request.get() }
    }

    /// # Safety
    /// The caller holds the lock, and the node is shared.
    #[inline]
    pub(super) unsafe fn set_request(self, request: R) {
        // SAFETY: the lock guards `request` until `done`.
        unsafe { (*self.0.as_ptr()).request.set(request) }
    }

    /// # Safety
    /// The node is alive.
    #[inline]
    pub(super) unsafe fn line(self) -> usize {
        // SAFETY: the field never changes.
        usize::from(unsafe { (*self.0.as_ptr()).line })
    }

    /// # Safety
    /// The caller is the owner.
    #[inline]
    pub(super) unsafe fn is_done(self) -> bool {
        // SAFETY: the field is atomic.
        unsafe { (*self.0.as_ptr()).done.load(Acquire) }
    }

    /// The verdict, once the node is its owner's alone again.
    ///
    /// # Safety
    /// The caller is the owner.
    #[inline]
    pub(super) unsafe fn outcome(self) -> Option<Verdict> {
        // SAFETY: nobody else touches the node once it is done (invariant 3).
        unsafe { if self.is_done() { self.verdict() } else { None } }
    }

    /// # Safety
    /// The caller holds the lock, or is the owner and has seen `done`.
    #[inline]
    pub(super) unsafe fn verdict(self) -> Option<Verdict> {
        // SAFETY: either condition shuts out writers.
        unsafe { (*self.0.as_ptr()).verdict.get() }
    }

    /// # Safety
    /// The caller holds the lock, and the node is shared.
    #[inline]
    pub(super) unsafe fn decide(self, verdict: Verdict) {
        // SAFETY: the lock guards `verdict` until `done`.
        unsafe { (*self.0.as_ptr()).verdict.set(Some(verdict)) }
    }

    /// # Safety
    /// The node is alive for `'a`.
    #[inline]
    pub(super) unsafe fn rendezvous<'a>(self) -> &'a Rendezvous {
        // SAFETY: the field is atomic.
        unsafe { &(*self.0.as_ptr()).rendezvous }
    }

    /// # Safety
    /// The caller is the owner.
    #[inline]
    pub(super) unsafe fn will_wake(self, waker: &Waker) -> bool {
        // SAFETY: only the owner writes the field. If the waker has just been taken its bits are
        // still there, and `will_wake` compares them without following them.
        unsafe { (*self.0.as_ptr()).waker.with(|stored| (*stored).will_wake(waker)) }
    }

    /// # Safety
    /// The caller is the owner and holds the lock, and the node is shared.
    pub(super) unsafe fn swap_waker(self, waker: &mut Waker) {
        // SAFETY: everyone else reads the field under the lock, and a shared node owns its waker.
        unsafe { (*self.0.as_ptr()).waker.with_mut(|stored| core::mem::swap(&mut **stored, waker)) }
    }

    /// Ends the sharing and takes the waker. The owner may free the node before this returns.
    ///
    /// # Safety
    /// The caller holds the lock, and the node is shared but no list points to it any more.
    #[inline]
    pub(super) unsafe fn let_go(self) -> Waker {
        // SAFETY: the sharing ends once, so the waker is taken once. Nothing follows the store.
        unsafe {
            let waker = (*self.0.as_ptr()).waker.with(|stored| stored.read());
            (*self.0.as_ptr()).done.store(true, Release);
            ManuallyDrop::into_inner(waker)
        }
    }

    /// [`Self::let_go`], for whoever chose the node, and will tell the diagnostics and wake it.
    ///
    /// # Safety
    /// As for `let_go`.
    #[inline]
    pub(super) unsafe fn let_go_chosen(self) -> (Notice, Waker) {
        // SAFETY: as the caller promises. The node is alive until `let_go`.
        unsafe {
            (self.rendezvous().decide(self.verdict() != Some(Verdict::Dismissed)), self.let_go())
        }
    }
}
