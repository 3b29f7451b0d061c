//! A value that many tasks read, and whose changes they wait for. Only the latest value is kept.
//!
//! ```
//! use baton_sync::watch;
//!
//! # futures::executor::block_on(async {
//! let (sender, mut receiver) = watch::channel("starting");
//! std::thread::spawn(move || sender.send("ready"));
//! while receiver.changed().await.is_ok() {
//!     assert_eq!(*receiver.borrow_and_update(), "ready");
//! }
//! # });
//! ```
//!
//! A [`Ref`] holds a blocking read lock on the value, which a send waits for. Keep it only briefly, and do not send or
//! borrow again while you hold it.

#![forbid(unsafe_code)]

use std::ops::Deref;
use std::pin::Pin;
use std::sync::{Arc, PoisonError};
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use error::{RecvError, SendError};
use pin_project_lite::pin_project;

use crate::diagnostics::{Entry, Kind};
use crate::sys::{RwLock, RwLockReadGuard, spend_budget, within_budget};
use crate::topic::{ReceiversGone, Topic, TopicWaiter};
use crate::wait::named_future;

pub mod error {
    //! Why a send or a wait can fail.

    use core::fmt;

    use crate::error::describe;

    /// No receiver is left. Holds the value that was not sent.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub struct SendError<T>(pub T);

    impl<T> fmt::Debug for SendError<T> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.debug_struct("SendError").finish_non_exhaustive()
        }
    }

    /// No sender is left.
    #[derive(Clone, Debug)]
    pub struct RecvError(pub(super) ());

    describe!(SendError<T> { Self(_) => "channel closed" });
    describe!(RecvError { Self(()) => "channel closed" });
}

/// Creates a channel that holds `init`, which the receiver counts as seen.
#[track_caller]
pub fn channel<T>(init: T) -> (Sender<T>, Receiver<T>) {
    let sender = Sender::new(init);
    let receiver = sender.subscribe();
    (sender, receiver)
}

#[derive(Debug)]
pub(crate) struct Shared<T> {
    /// The topic's position is the version of this value, and moves only under the write lock.
    value: RwLock<T>,
    topic: Topic,
}

impl<T> AsRef<Topic> for Shared<T> {
    fn as_ref(&self) -> &Topic {
        &self.topic
    }
}

impl<T> Shared<T> {
    /// Borrows the value, and makes its version the one that is `seen`.
    #[inline]
    fn borrow(&self, seen: &mut usize) -> Ref<'_, T> {
        let value = self.value.read().unwrap_or_else(PoisonError::into_inner);
        let version = self.topic.position();
        Ref { value, has_changed: mem::replace(seen, version) != version }
    }
}

/// Changes the value. The channel closes when the last clone is dropped.
#[derive(Debug)]
pub struct Sender<T>(Arc<Shared<T>>, Entry);

impl<T> Sender<T> {
    /// Creates a channel that has no receiver yet.
    #[track_caller]
    pub fn new(init: T) -> Self {
        let topic = Topic::with_one_sender(Kind::Watch);
        Self::counted(Arc::new(Shared { value: RwLock::new(init), topic }))
    }

    /// A sender that the topic already counts.
    #[track_caller]
    fn counted(shared: Arc<Shared<T>>) -> Self {
        let entry = shared.topic.record_sender();
        Self(shared, entry)
    }

    /// Replaces the value and wakes the receivers. If there is none, it changes nothing and gives `value` back.
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        if self.is_closed() {
            return Err(SendError(value));
        }
        self.send_replace(value);
        Ok(())
    }

    /// [`send`](Self::send), even if there is no receiver. Returns the former value.
    pub fn send_replace(&self, mut value: T) -> T {
        self.send_modify(|current| mem::swap(current, &mut value));
        value
    }

    /// Changes the value in place and wakes the receivers, if there are any. A panic in `modify` wakes nobody, and leaves
    /// the channel working.
    pub fn send_modify<F: FnOnce(&mut T)>(&self, modify: F) {
        self.send_if_modified(|value| (modify(value), true).1);
    }

    /// [`send_modify`](Self::send_modify), but it counts as a change only if `modify` returns `true`. Returns the same.
    pub fn send_if_modified<F: FnOnce(&mut T) -> bool>(&self, modify: F) -> bool {
        let mut value = self.0.value.write().unwrap_or_else(PoisonError::into_inner);
        let is_modified = modify(&mut value);
        if is_modified {
            self.0.topic.advance();
            drop(value);
            self.0.topic.wake_receivers();
        }
        is_modified
    }

    /// Borrows the value.
    pub fn borrow(&self) -> Ref<'_, T> {
        Ref { has_changed: false, ..self.0.borrow(&mut 0) }
    }

    /// Makes a receiver that has seen the current value. This reopens a channel whose receivers had all gone.
    pub fn subscribe(&self) -> Receiver<T> {
        Receiver::new(&self.0, self.0.topic.position())
    }

    /// Waits until no receiver is left.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future affects nobody.
    pub fn closed(&self) -> ReceiversGone<'_, Self> {
        ReceiversGone::new(&self.0.topic)
    }

    /// Whether no receiver is left.
    pub fn is_closed(&self) -> bool {
        self.receiver_count() == 0
    }

    /// The number of receivers.
    pub fn receiver_count(&self) -> usize {
        self.0.topic.receivers()
    }

    /// The number of senders.
    pub fn sender_count(&self) -> usize {
        self.0.topic.senders()
    }

    /// Whether both belong to one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T> Clone for Sender<T> {
    #[track_caller]
    fn clone(&self) -> Self {
        let shared = Arc::clone(&self.0);
        shared.topic.add_sender();
        Self::counted(shared)
    }
}

impl<T: Default> Default for Sender<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.0.topic.remove_sender(&mut self.1);
    }
}

/// Reads the value, and remembers which version it has seen. A clone has seen the same one.
#[derive(Debug)]
pub struct Receiver<T> {
    pub(crate) shared: Arc<Shared<T>>,
    pub(crate) seen: usize,
}

impl<T> Receiver<T> {
    fn new(shared: &Arc<Shared<T>>, seen: usize) -> Self {
        let shared = Arc::clone(shared);
        shared.topic.add_receiver();
        Self { shared, seen }
    }

    /// Borrows the value, and does not mark it as seen.
    #[inline]
    pub fn borrow(&self) -> Ref<'_, T> {
        self.shared.borrow(&mut { self.seen })
    }

    /// Borrows the value and marks it as seen. Use this one after [`changed`](Self::changed), or a value that comes in
    /// between is read twice.
    #[inline]
    pub fn borrow_and_update(&mut self) -> Ref<'_, T> {
        self.shared.borrow(&mut self.seen)
    }

    /// Waits until there is a value that it has not seen, and marks that as seen. Fails if there is none and no sender is left.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future marks nothing as seen.
    #[inline]
    #[track_caller]
    pub fn changed(&mut self) -> Changed<'_, T> {
        Changed { waiter: TopicWaiter::new(&self.shared), seen: &mut self.seen }
    }

    /// Waits for a value that `condition` accepts, beginning with the current one, and borrows it. Each value that is
    /// tried is marked as seen. Fails once no sender is left and the last value has been turned down.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future marks as seen only values that `condition` has turned down.
    #[track_caller]
    pub fn wait_for<F: FnMut(&T) -> bool>(&mut self, condition: F) -> WaitFor<'_, T, F> {
        let test = |condition: &mut F, value: &T| condition(value);
        WaitFor { changed: self.changed(), condition, test, has_begun: false }
    }

    /// Whether there is a value that it has not seen. Fails if no sender is left, even if there is one.
    pub fn has_changed(&self) -> Result<bool, RecvError> {
        let has_changed = self.shared.topic.position() != self.seen;
        if self.is_closed() { Err(RecvError(())) } else { Ok(has_changed) }
    }

    /// Marks the value as not seen.
    pub fn mark_changed(&mut self) {
        self.seen = self.seen.wrapping_sub(1);
    }

    /// Marks the value as seen.
    pub fn mark_unchanged(&mut self) {
        self.seen = self.shared.topic.position();
    }

    /// Whether no sender is left.
    pub fn is_closed(&self) -> bool {
        self.shared.topic.senders() == 0
    }

    /// Whether both belong to one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        Self::new(&self.shared, self.seen)
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        if self.shared.topic.remove_receiver() {
            self.shared.topic.wake_senders();
        }
    }
}

/// A borrow of the value, which holds up every send. It is not `Send`.
pub struct Ref<'a, T> {
    value: RwLockReadGuard<'a, T>,
    has_changed: bool,
}

impl<T> Ref<'_, T> {
    /// Whether the receiver had not seen this value when it borrowed it. For a sender's borrow it is `false`.
    pub fn has_changed(&self) -> bool {
        self.has_changed
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: fmt::Debug> fmt::Debug for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ref")
            .field("inner", &**self)
            .field("has_changed", &self.has_changed)
            .finish()
    }
}

pin_project! {
    /// The future of [`Receiver::changed`].
    #[must_use = "futures do nothing unless polled"]
    pub struct Changed<'a, T> {
        #[pin]
        waiter: TopicWaiter<&'a Shared<T>>,
        seen: &'a mut usize,
    }
}

named_future!([T] Changed<'_, T>, waiter);

impl<T> Future for Changed<'_, T> {
    type Output = Result<(), RecvError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let version =
            ready!(spend_budget(cx, |_| Topic::poll_moved(this.waiter.as_mut(), cx, **this.seen)));
        this.waiter.finish();
        Poll::Ready(version.map(|version| **this.seen = version).ok_or(RecvError(())))
    }
}

pin_project! {
    /// The future of [`Receiver::wait_for`].
    #[must_use = "futures do nothing unless polled"]
    pub struct WaitFor<'a, T, F> {
        #[pin]
        changed: Changed<'a, T>,
        condition: F,
        // It stands in for a bound on the `Future` impl, with which a task that joins this future would not be `Send`.
        test: fn(&mut F, &T) -> bool,
        has_begun: bool,
    }
}

named_future!([T, F] WaitFor<'_, T, F>, changed);

impl<'a, T, F> Future for WaitFor<'a, T, F> {
    type Output = Result<Ref<'a, T>, RecvError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let mut changed = this.changed.project();
        let accepted = ready!(within_budget(cx, || {
            loop {
                if mem::replace(this.has_begun, true) {
                    **changed.seen =
                        ready!(Topic::poll_moved(changed.waiter.as_mut(), cx, **changed.seen))
                            .ok_or(RecvError(()))?;
                }
                let shared = *changed.waiter.handle();
                let value = shared.borrow(changed.seen);
                if (this.test)(this.condition, &value) {
                    return Poll::Ready(Ok(value));
                }
            }
        }));
        changed.waiter.finish();
        Poll::Ready(accepted)
    }
}
