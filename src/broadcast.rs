//! A channel in which every receiver gets a clone of every value.
//!
//! ```
//! use baton_sync::broadcast;
//!
//! # futures::executor::block_on(async {
//! let (sender, mut first) = broadcast::channel(16);
//! let mut second = sender.subscribe();
//! sender.send("hello").unwrap();
//! assert_eq!(first.recv().await, Ok("hello"));
//! assert_eq!(second.recv().await, Ok("hello"));
//! # });
//! ```
//!
//! A send never waits. When the channel is full it overwrites the oldest value, and a receiver that had not got that far
//! is told by [`RecvError::Lagged`] how many it has missed. A value is dropped as soon as every receiver has had it.
//!
//! A value is cloned by one receiver at a time, so it need not be `Sync`. Its `Clone` may clone a sender of the same
//! channel, and must not otherwise use that. Its `Drop` may do anything.

#![forbid(unsafe_code)]

use std::boxed::Box;
use std::cmp::Ordering;
use std::ops::Deref;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, ready};
use std::{fmt, mem};

use error::{RecvError, SendError, TryRecvError};
use pin_project_lite::pin_project;

use crate::diagnostics::{Entry, Kind};
use crate::sys::{Lock, run_to_end, within_budget};
use crate::topic::{ReceiversGone, Topic, TopicWaiter};
use crate::wait::named_future;

pub mod error {
    //! Why a send or a receive can fail.

    use crate::error::describe;

    /// No receiver is left. Holds the value that was not sent.
    #[derive(Debug)]
    pub struct SendError<T>(pub T);

    /// Why [`Receiver::recv`](super::Receiver::recv) failed.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum RecvError {
        /// No sender is left, and the receiver has had every value.
        Closed,
        /// This many values were overwritten before the receiver got to them. It goes on from the oldest that is left.
        Lagged(u64),
    }

    /// Why [`Receiver::try_recv`](super::Receiver::try_recv) failed.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum TryRecvError {
        /// The receiver has had every value so far.
        Empty,
        /// As [`RecvError::Closed`].
        Closed,
        /// As [`RecvError::Lagged`].
        Lagged(u64),
    }

    describe!(SendError<T> { Self(_) => "channel closed" });
    describe!(RecvError {
        Self::Closed => "channel closed",
        Self::Lagged(missed) => "channel lagged by {missed}"
    });
    describe!(TryRecvError {
        Self::Empty => "channel empty",
        Self::Closed => "channel closed",
        Self::Lagged(missed) => "channel lagged by {missed}"
    });
}

/// Creates a channel that keeps the latest `capacity` values, rounded up to a power of two. Its slots are allocated now.
///
/// # Panics
///
/// If `capacity` is 0 or above `usize::MAX / 2`, or the slots would take more than `isize::MAX` bytes.
#[track_caller]
pub fn channel<T: Clone>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let sender = Sender::new(capacity);
    let receiver = sender.subscribe();
    (sender, receiver)
}

pub(crate) struct Shared<T> {
    /// How many values have been sent. Sending and counting the receivers both take this lock, before any slot's.
    sent: Lock<u64>,
    slots: Box<[Lock<Slot<T>>]>,
    /// Its position is `sent`, as far as a `usize` holds that.
    topic: Topic,
}

struct Slot<T> {
    /// Which value was put here last, counting from 1.
    number: u64,
    /// The receivers that have yet to get it.
    readers: usize,
    /// `None` once they all have.
    value: Option<T>,
}

impl<T> Slot<T> {
    /// Counts one reader off. The last gets the value, to drop outside the lock.
    #[inline]
    fn pass(&mut self) -> Option<T> {
        self.readers -= 1;
        self.value.take_if(|_| self.readers == 0)
    }
}

impl<T> AsRef<Topic> for Shared<T> {
    fn as_ref(&self) -> &Topic {
        &self.topic
    }
}

impl<T> Shared<T> {
    #[inline]
    fn index(&self, number: u64) -> usize {
        number as usize & (self.slots.len() - 1)
    }

    /// How many values have been overwritten, once `sent` have been sent.
    fn overwritten(&self, sent: u64) -> u64 {
        sent.saturating_sub(self.slots.len() as u64)
    }

    fn subscribe(self: &Arc<Self>) -> Receiver<T> {
        let shared = Arc::clone(self);
        Receiver { passed: self.sent.with(|sent| (self.topic.add_receiver(), *sent).1), shared }
    }

    /// The value after the `passed` that a receiver has had or missed, or `None` if it has not been sent.
    #[inline]
    fn read(&self, passed: &mut u64, clone: impl Fn(&T) -> T) -> Option<Result<T, RecvError>> {
        let number = *passed + 1;
        let (mut value, mut last) = (None, None);
        let found = self.slots[self.index(number)].with(|slot| {
            if slot.number == number {
                // Both come before the clone, which may panic.
                (*passed, last) = (number, slot.pass());
                value = slot.value.as_ref().map(&clone);
            }
            slot.number
        });
        match found.cmp(&number) {
            Ordering::Less => None,
            // The last reader clones too, as in tokio, so that what a receiver gets does not depend on the others.
            Ordering::Equal => last.as_ref().map(clone).or(value).map(Ok),
            Ordering::Greater => {
                let overwritten = self.overwritten(self.sent.with(|sent| *sent));
                Some(Err(RecvError::Lagged(overwritten - mem::replace(passed, overwritten))))
            }
        }
    }

    /// The body of every future that receives.
    #[inline]
    pub(crate) fn poll_recv<H: Deref<Target = Self>>(
        mut waiter: Pin<&mut TopicWaiter<H>>,
        cx: &Context<'_>,
        passed: &mut u64,
        clone: impl Fn(&T) -> T,
    ) -> Poll<Result<T, RecvError>> {
        within_budget(cx, || {
            loop {
                if !waiter.has_joined() {
                    if let Some(result) = waiter.handle().read(passed, &clone) {
                        return Poll::Ready(result);
                    }
                }
                let moved = Topic::poll_moved(waiter.as_mut(), cx, *passed as usize);
                ready!(moved).ok_or(RecvError::Closed)?;
            }
        })
    }
}

/// Sends to every receiver. The channel closes when the last clone is dropped.
pub struct Sender<T>(Arc<Shared<T>>, Entry);

impl<T> Sender<T> {
    /// Creates a [`channel`] that has no receiver yet.
    ///
    /// # Panics
    ///
    /// As [`channel`].
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        assert!(capacity > 0, "broadcast channel capacity cannot be zero");
        assert!(capacity <= usize::MAX / 2, "broadcast channel capacity exceeded `usize::MAX / 2`");
        let capacity = capacity.next_power_of_two();
        let fits = std::alloc::Layout::array::<Lock<Slot<T>>>(capacity).is_ok();
        assert!(fits, "broadcast channel capacity overflows the address space");
        let slots = (0..capacity).map(|_| Lock::new(Slot { number: 0, readers: 0, value: None }));
        let topic = Topic::with_one_sender(Kind::Broadcast);
        Self::counted(Arc::new(Shared { sent: Lock::new(0), slots: slots.collect(), topic }))
    }

    /// A sender that the topic already counts.
    #[track_caller]
    fn counted(shared: Arc<Shared<T>>) -> Self {
        let entry = shared.topic.record_sender();
        Self(shared, entry)
    }

    /// Sends `value` without waiting, and returns the number of receivers. If there is none, the error gives it back.
    pub fn send(&self, value: T) -> Result<usize, SendError<T>> {
        let (shared, mut value) = (&*self.0, Some(value));
        let readers = shared.sent.with(|sent| {
            let readers = shared.topic.receivers();
            if readers > 0 {
                *sent += 1;
                shared.slots[shared.index(*sent)].with(|slot| {
                    (slot.number, slot.readers) = (*sent, readers);
                    mem::swap(&mut slot.value, &mut value);
                    // Under the slot's lock, so that no receiver is ever ahead of the topic.
                    shared.topic.advance();
                });
            }
            readers
        });
        match value {
            Some(unsent) if readers == 0 => Err(SendError(unsent)),
            _overwritten => {
                shared.topic.wake_receivers();
                Ok(readers)
            }
        }
    }

    /// Makes a receiver of the values that are sent from now on. This reopens a channel whose receivers had all gone.
    pub fn subscribe(&self) -> Receiver<T> {
        self.0.subscribe()
    }

    /// Makes a handle that does not keep the channel open.
    #[must_use]
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender(Arc::clone(&self.0), Arc::downgrade(&self.0))
    }

    /// The number of values that some receiver has yet to get.
    pub fn len(&self) -> usize {
        self.0.sent.with(|sent| {
            // From the oldest slot on, those that everyone has read come first.
            let (newer, older) = self.0.slots.split_at(self.0.index(*sent + 1));
            let is_read = |slot: &Lock<Slot<T>>| slot.with(|slot| slot.readers == 0);
            self.0.slots.len() - older.partition_point(is_read) - newer.partition_point(is_read)
        })
    }

    /// Whether every receiver has had every value.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Waits until no receiver is left.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future affects nobody.
    pub fn closed(&self) -> ReceiversGone<'_, Self> {
        ReceiversGone::new(&self.0.topic)
    }

    /// The number of receivers.
    pub fn receiver_count(&self) -> usize {
        self.0.topic.receivers()
    }

    /// The number of senders.
    pub fn strong_count(&self) -> usize {
        self.0.topic.senders()
    }

    /// The number of [`WeakSender`]s.
    pub fn weak_count(&self) -> usize {
        Arc::weak_count(&self.0)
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

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.0.topic.remove_sender(&mut self.1);
    }
}

/// A sender that does not keep its channel open. Made by [`Sender::downgrade`].
pub struct WeakSender<T>(
    Arc<Shared<T>>,
    // Never upgraded. The `Arc` counts these, and so the weak senders.
    Weak<Shared<T>>,
);

impl<T> WeakSender<T> {
    /// Returns a sender, unless all senders have been dropped.
    #[must_use]
    #[track_caller]
    pub fn upgrade(&self) -> Option<Sender<T>> {
        if self.0.topic.add_sender() { Some(Sender::counted(Arc::clone(&self.0))) } else { None }
    }

    /// The number of senders.
    pub fn strong_count(&self) -> usize {
        self.0.topic.senders()
    }

    /// The number of weak senders.
    pub fn weak_count(&self) -> usize {
        Arc::weak_count(&self.0)
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0), Weak::clone(&self.1))
    }
}

/// Receives each value that was sent after it was made.
pub struct Receiver<T> {
    pub(crate) shared: Arc<Shared<T>>,
    /// The number of the last value that it has had or missed.
    pub(crate) passed: u64,
}

impl<T> Receiver<T> {
    /// The number of values that it has yet to get. If that is more than the capacity, it has lagged.
    pub fn len(&self) -> usize {
        self.shared.topic.position().wrapping_sub(self.passed as usize)
    }

    /// Whether it has had every value so far.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether no sender is left. Values may still be waiting then.
    pub fn is_closed(&self) -> bool {
        self.sender_strong_count() == 0
    }

    /// The number of senders.
    pub fn sender_strong_count(&self) -> usize {
        self.shared.topic.senders()
    }

    /// The number of [`WeakSender`]s.
    pub fn sender_weak_count(&self) -> usize {
        Arc::weak_count(&self.shared)
    }

    /// Whether both belong to one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl<T: Clone> Receiver<T> {
    /// Waits for the next value. If cloning it panics, the receiver goes on with the one after.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future loses no value.
    #[inline]
    #[track_caller]
    pub fn recv(&mut self) -> Recv<'_, T> {
        Recv { waiter: TopicWaiter::new(&self.shared), passed: &mut self.passed, clone: T::clone }
    }

    /// Takes the next value if it has been sent.
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        // First, so that the last value is seen with the close.
        let is_closed = self.is_closed();
        match self.shared.read(&mut self.passed, T::clone) {
            Some(Ok(value)) => Ok(value),
            Some(Err(RecvError::Lagged(missed))) => Err(TryRecvError::Lagged(missed)),
            _ => Err(if is_closed { TryRecvError::Closed } else { TryRecvError::Empty }),
        }
    }

    /// [`recv`](Self::recv), blocking the thread. Do not call it from async code.
    #[track_caller]
    pub fn blocking_recv(&mut self) -> Result<T, RecvError> {
        crate::blocking::block_on(self.recv())
    }

    /// Makes another receiver, of the values that are sent from now on.
    pub fn resubscribe(&self) -> Self {
        self.shared.subscribe()
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        let shared = &*self.shared;
        let (mut was_last, sent) = shared.sent.with(|sent| (shared.topic.remove_receiver(), *sent));
        let mut unread = self.passed.max(shared.overwritten(sent)) + 1..=sent;
        run_to_end(|| {
            let Some(number) = unread.next() else {
                mem::take(&mut was_last).then(|| shared.topic.wake_senders());
                return false;
            };
            shared.slots[shared.index(number)]
                .with(|slot| (slot.number == number).then(|| slot.pass()));
            true
        });
    }
}

macro_rules! debug_as_name {
    ($($handle:ident),*) => {$(
        impl<T> fmt::Debug for $handle<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(concat!("broadcast::", stringify!($handle)))
            }
        }
    )*};
}

debug_as_name!(Sender, WeakSender, Receiver);

pin_project! {
    /// The future of [`Receiver::recv`].
    #[must_use = "futures do nothing unless polled"]
    pub struct Recv<'a, T> {
        #[pin]
        waiter: TopicWaiter<&'a Shared<T>>,
        passed: &'a mut u64,
        // It stands in for a bound on the `Future` impl, with which a task that joins this future might not be `Send`.
        clone: fn(&T) -> T,
    }
}

named_future!([T] Recv<'_, T>, waiter);

impl<T> Future for Recv<'_, T> {
    type Output = Result<T, RecvError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let result = ready!(Shared::poll_recv(this.waiter.as_mut(), cx, this.passed, *this.clone));
        this.waiter.finish();
        Poll::Ready(result)
    }
}
