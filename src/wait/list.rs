//! Intrusive doubly linked lists of nodes.

use core::marker::PhantomData;
use core::ptr::NonNull;

use super::node::{Link, Links, NodePtr};

/// A FIFO line of shared nodes. It lives under the monitor's lock, so `&mut List` proves the lock is held.
///
/// The head's `prev` is stale and never read. That spares a hand-off one write to a node that
/// is probably in another core's cache.
pub(super) struct List<R> {
    head: Link,
    tail: Link,
    len: usize,
    requests: PhantomData<fn(R) -> R>,
}

// SAFETY: the nodes are reached only through the list, under the lock (invariant 2). They hold
// a `Waker`, which is `Send`, and an `R`, which is copied out.
unsafe impl<R: Send + Sync> Send for List<R> {}

impl<R: Copy> List<R> {
    pub(super) const fn new() -> Self {
        Self { head: None, tail: None, len: 0, requests: PhantomData }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn front(&self) -> Option<NodePtr<R>> {
        self.head.map(NodePtr::from_links)
    }

    #[inline]
    pub(super) fn back(&self) -> Option<NodePtr<R>> {
        self.tail.map(NodePtr::from_links)
    }

    /// # Safety
    /// `node` is in this list.
    #[inline]
    pub(super) unsafe fn after(&self, node: NodePtr<R>) -> Option<NodePtr<R>> {
        // SAFETY: a node in the list is alive (invariant 1), and the lock is held.
        unsafe { node.links().as_ref() }.next.get().map(NodePtr::from_links)
    }

    /// # Safety
    /// `node` is new, and from now on upholds invariants 1 and 2 for this list's monitor.
    #[inline]
    pub(super) unsafe fn push_back(&mut self, node: NodePtr<R>) {
        let links = node.links();
        // SAFETY: `node` and the tail are alive, and the lock is held.
        unsafe {
            links.as_ref().prev.set(self.tail);
            match self.tail {
                Some(tail) => tail.as_ref().next.set(Some(links)),
                None => self.head = Some(links),
            }
        }
        self.tail = Some(links);
        self.len += 1;
    }

    /// Returns whether it was at the front.
    ///
    /// # Safety
    /// `node` is in this list.
    #[inline]
    pub(super) unsafe fn remove(&mut self, node: NodePtr<R>) -> bool {
        let links = node.links();
        let is_front = self.head == Some(links);
        // SAFETY: `node` and its neighbours are in the list, so alive, and the lock is held.
        // `prev` is read only from a node that is not the head.
        unsafe {
            let next = links.as_ref().next.get();
            let prev = if is_front { None } else { links.as_ref().prev.get() };
            match prev {
                Some(prev) => prev.as_ref().next.set(next),
                None => self.head = next,
            }
            match next {
                Some(next) if prev.is_some() => next.as_ref().prev.set(prev),
                Some(_) => {}
                None => self.tail = prev,
            }
        }
        self.len -= 1;
        is_front
    }
}

/// A circle of shared nodes through one anchor, so that a node can leave it knowing only its neighbours.
///
/// The anchor is guarded by the lock of the nodes' monitor, like their links.
pub(super) struct Ring {
    anchor: Links,
}

impl Ring {
    #[inline]
    pub(super) fn new() -> Self {
        Self { anchor: Links::new() }
    }

    /// # Safety
    /// The lock is held, `node` is shared and in no list, and the ring stays put until it is empty again.
    pub(super) unsafe fn push_back<R: Copy>(&self, node: NodePtr<R>) {
        let anchor = NonNull::from(&self.anchor);
        let last = self.anchor.prev.get().unwrap_or(anchor);
        // SAFETY: `node`, the anchor and the ring's last node are alive, and the lock is held.
        unsafe {
            Self::connect(Some(last), Some(node.links()));
            Self::connect(Some(node.links()), Some(anchor));
        }
    }

    /// # Safety
    /// The lock is held, and every node in the ring has requests of type `R`.
    pub(super) unsafe fn pop_front<R: Copy>(&self) -> Option<NodePtr<R>> {
        let first = self.anchor.next.get().filter(|&first| first != NonNull::from(&self.anchor))?;
        let node = NodePtr::from_links(first);
        // SAFETY: it is in this ring, and the lock is held.
        unsafe { Self::remove(node) };
        Some(node)
    }

    /// # Safety
    /// The lock is held, and `node` is in a ring.
    pub(super) unsafe fn remove<R: Copy>(node: NodePtr<R>) {
        // SAFETY: its neighbours are shared nodes or the anchor, which outlives the ring's nodes.
        unsafe {
            let links = node.links().as_ref();
            Self::connect(links.prev.get(), links.next.get());
        }
    }

    /// # Safety
    /// Both are alive, and the lock is held.
    unsafe fn connect(prev: Link, next: Link) {
        if let (Some(before), Some(after)) = (prev, next) {
            // SAFETY: as the caller promises.
            unsafe {
                before.as_ref().next.set(next);
                after.as_ref().prev.set(prev);
            }
        }
    }
}
