//! What `watch` and `broadcast` share: a position, and a line of those who wait for it to move.

#![forbid(unsafe_code)]

use core::marker::PhantomData;
use core::ops::Deref;
use core::pin::Pin;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use crate::diagnostics::{Claim, Entry, Kind, Primitive};
use crate::sys::atomic::AtomicUsize;
use crate::sys::spend_budget;
use crate::wait::{Arrival, Monitor, Rule, Verdict, Waiter, named_future};

/// The line of receivers who wait for a value, and that of senders who wait for the receivers to go.
const RECEIVERS: u8 = 0;
const SENDERS: u8 = 1;

pub(crate) type Topic = Monitor<Publishing, 2>;
pub(crate) type TopicWaiter<H> = Waiter<H, Publishing, 2>;

/// Each count changes outside the lock, and its line is then dismissed. A newcomer looks again under the lock, so it either
/// sees the change or is in the line by then. Stores are `Release` and pair with `Acquire` loads.
pub(crate) struct Publishing {
    /// How many values have been sent. It wraps.
    position: AtomicUsize,
    /// Each handle is also a count on an `Arc`, so these cannot overflow.
    senders: AtomicUsize,
    receivers: AtomicUsize,
}

impl Rule<2> for Publishing {
    type State = ();
    type Request = ();

    fn claim(line: usize, (): ()) -> Option<Claim> {
        (line == usize::from(RECEIVERS)).then_some(Claim::Message)
    }
}

impl Publishing {
    /// The position if it is not `seen`, `None` if it will never move again, and pending otherwise.
    #[inline]
    pub(crate) fn look(&self, seen: usize) -> Poll<Option<usize>> {
        // In this order, so that the last value is seen with the close.
        match (self.senders.load(Acquire), self.position.load(Acquire)) {
            (_, position) if position != seen => Poll::Ready(Some(position)),
            (0, _) => Poll::Ready(None),
            _ => Poll::Pending,
        }
    }
}

impl Topic {
    /// The caller gives that sender a [record](Self::record_sender).
    #[track_caller]
    pub(crate) fn with_one_sender(kind: Kind) -> Self {
        let [position, senders, receivers] = [0, 1, 0].map(AtomicUsize::new);
        Self::new(Primitive::new(kind, 0), Publishing { position, senders, receivers }, ())
    }

    #[track_caller]
    pub(crate) fn record_sender(&self) -> Entry {
        self.primitive.hold(Entry::caller(), Claim::Sender)
    }

    #[inline]
    pub(crate) fn position(&self) -> usize {
        self.rule.position.load(Acquire)
    }

    #[inline]
    pub(crate) fn senders(&self) -> usize {
        self.rule.senders.load(Acquire)
    }

    #[inline]
    pub(crate) fn receivers(&self) -> usize {
        self.rule.receivers.load(Acquire)
    }

    /// Moves the position on. The caller shuts out other senders meanwhile, and then calls [`Self::wake_receivers`].
    #[inline]
    pub(crate) fn advance(&self) {
        self.rule.position.store(self.rule.position.load(Relaxed).wrapping_add(1), Release);
    }

    pub(crate) fn wake_receivers(&self) {
        self.with(|(), lines| { lines }[usize::from(RECEIVERS)].dismiss_all());
    }

    pub(crate) fn wake_senders(&self) {
        self.with(|(), lines| { lines }[usize::from(SENDERS)].dismiss_all());
    }

    /// Counts one more sender, unless the last has gone.
    pub(crate) fn add_sender(&self) -> bool {
        self.rule
            .senders
            .fetch_update(Relaxed, Relaxed, |count| (count > 0).then_some(count + 1))
            .is_ok()
    }

    pub(crate) fn remove_sender(&self, entry: &mut Entry) {
        self.primitive.end(entry);
        if self.rule.senders.fetch_sub(1, AcqRel) == 1 {
            self.wake_receivers();
        }
    }

    pub(crate) fn add_receiver(&self) {
        self.rule.receivers.fetch_add(1, Relaxed);
    }

    /// Returns whether it was the last. If so, the caller calls [`Self::wake_senders`].
    pub(crate) fn remove_receiver(&self) -> bool {
        self.rule.receivers.fetch_sub(1, AcqRel) == 1
    }

    /// Waits until [`Publishing::look`] is ready. The waiter can then be used again.
    #[inline]
    pub(crate) fn poll_moved<H: Deref<Target: AsRef<Self>>>(
        waiter: Pin<&mut TopicWaiter<H>>,
        cx: &Context<'_>,
        seen: usize,
    ) -> Poll<Option<usize>> {
        Self::poll_until(waiter, cx, RECEIVERS, |topic| topic.look(seen))
    }

    #[inline]
    fn poll_until<H: Deref<Target: AsRef<Self>>, O>(
        mut waiter: Pin<&mut TopicWaiter<H>>,
        cx: &Context<'_>,
        line: u8,
        look: impl Fn(&Publishing) -> Poll<O>,
    ) -> Poll<O> {
        loop {
            if let Poll::Ready(output) = look(&waiter.handle().as_ref().rule) {
                waiter.cancel();
                return Poll::Ready(output);
            }
            ready!(waiter.as_mut().poll(
                cx,
                |handle| handle.as_ref(),
                |topic, (), _| {
                    let verdict = look(topic).is_ready().then_some(Verdict::Dismissed);
                    Arrival { line, request: (), verdict }
                }
            ));
            waiter.as_mut().accept();
        }
    }
}

impl AsRef<Self> for Topic {
    fn as_ref(&self) -> &Self {
        self
    }
}

pin_project! {
    /// The future of `closed` on a sender `S` of [`watch`](crate::watch) or [`broadcast`](crate::broadcast).
    #[must_use = "futures do nothing unless polled"]
    pub struct ReceiversGone<'a, S> {
        #[pin]
        waiter: TopicWaiter<&'a Topic>,
        sender: PhantomData<&'a S>,
    }
}

named_future!([S] ReceiversGone<'_, S>, waiter);

impl<'a, S> ReceiversGone<'a, S> {
    pub(crate) fn new(topic: &'a Topic) -> Self {
        Self { waiter: TopicWaiter::new(topic), sender: PhantomData }
    }
}

impl<S> Future for ReceiversGone<'_, S> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut waiter = self.project().waiter;
        let look = |topic: &Publishing| {
            if topic.receivers.load(Acquire) == 0 { Poll::Ready(()) } else { Poll::Pending }
        };
        ready!(spend_budget(cx, |_| Topic::poll_until(waiter.as_mut(), cx, SENDERS, look)));
        waiter.finish();
        Poll::Ready(())
    }
}
