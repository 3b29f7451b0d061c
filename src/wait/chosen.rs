//! The waiters picked in one locked section, on their way to being woken outside it.

use core::cell::Cell;
use core::task::Waker;

use super::list::Ring;
use super::node::NodePtr;
use crate::diagnostics::{Notice, Primitive};
use crate::sys::{Lock, run_to_end};

/// Wakers collected per visit to the lock: enough to make the visits rare, few enough for a small
/// stack. Loom gets 2, so that small models reach the refill.
const WAKE_BATCH: usize = if cfg!(baton_loom) { 2 } else { 32 };

/// Lives on the stack of the thread that did the picking.
///
/// However many waiters a rule picks, it picks them in one locked section, so no latecomer gets
/// among them. The usual single waiter is `first` and costs no second visit to the lock. The rest wait
/// in a ring, where their owners can still cancel them.
pub(super) struct Chosen<R> {
    first: Cell<Option<NodePtr<R>>>,
    has_rest: Cell<bool>,
    rest: Ring,
}

impl<R: Copy> Chosen<R> {
    #[inline]
    pub(super) fn new() -> Self {
        Self { first: Cell::new(None), has_rest: Cell::new(false), rest: Ring::new() }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.first.get().is_none()
    }

    /// # Safety
    /// The lock is held, and `node` is shared, has its verdict and is in no list. [`Self::seal`]
    /// follows before the lock is released, and [`Self::wake`] before `self` moves or goes.
    #[inline]
    pub(super) unsafe fn push(&self, node: NodePtr<R>) {
        if self.is_empty() {
            self.first.set(Some(node));
        } else {
            self.has_rest.set(true);
            // SAFETY: as the caller promises; `wake` empties the ring.
            unsafe { self.rest.push_back(node) };
        }
    }

    /// Lets the first waiter see its verdict, and takes its waker. This comes last in the section, so
    /// that the waiter also sees everything else that the section did.
    ///
    /// # Safety
    /// The lock has been held since the first `push`, and this is called once.
    #[inline]
    pub(super) unsafe fn seal(&self) -> Option<(Notice, Waker)> {
        // SAFETY: it is in no list, and its owner cannot have cancelled it without the lock.
        self.first.get().map(|first| unsafe { first.let_go_chosen() })
    }

    /// Wakes `first` and then the rest, in order, even if wakers panic.
    ///
    /// # Safety
    /// `lock` is the lock of the nodes' monitor, and this thread has released it.
    #[inline]
    pub(super) unsafe fn wake<T>(
        &self,
        first: (Notice, Waker),
        lock: &Lock<T>,
        primitive: &Primitive,
    ) {
        if self.has_rest.get() {
            // SAFETY: as the caller promises.
            unsafe { self.wake_in_batches(first, lock, primitive) };
        } else {
            wake_one(first, primitive);
        }
    }

    /// # Safety
    /// As for [`Self::wake`].
    #[cold]
    unsafe fn wake_in_batches<T>(
        &self,
        first: (Notice, Waker),
        lock: &Lock<T>,
        primitive: &Primitive,
    ) {
        let mut batch = [const { None }; WAKE_BATCH];
        batch[0] = Some(first);
        let mut next = WAKE_BATCH;
        let mut ring_is_empty = false;
        run_to_end(|| {
            if next == WAKE_BATCH && !ring_is_empty {
                next = 0;
                lock.with(|_| {
                    for slot in batch.iter_mut().filter(|slot| slot.is_none()) {
                        // SAFETY: the lock is held, and a node popped from the ring is in no list.
                        *slot =
                            unsafe { self.rest.pop_front::<R>().map(|node| node.let_go_chosen()) };
                        if slot.is_none() {
                            ring_is_empty = true;
                            break;
                        }
                    }
                });
            }
            let waker = batch.get_mut(next).and_then(Option::take);
            next += 1;
            waker.map(|chosen| wake_one(chosen, primitive)).is_some()
        });
    }
}

#[inline]
fn wake_one((notice, waker): (Notice, Waker), primitive: &Primitive) {
    primitive.deliver(notice);
    waker.wake();
}
