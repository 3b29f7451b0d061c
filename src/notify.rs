//! A binary semaphore whose signal saturates, and a count of the times that everyone was told.

#![forbid(unsafe_code)]

#[cfg(feature = "alloc")]
use alloc::sync::Arc;
use core::fmt;
use core::ops::Deref;
use core::pin::Pin;
use core::task::{Context, Poll, Waker, ready};

use pin_project_lite::pin_project;

use crate::diagnostics::{Claim, Kind, Primitive};
use crate::sys::{Budget, const_fn, spend_budget};
use crate::wait::{
    Arrival, Line, Lines, Monitor, QUEUED, Rule, Verdict, Waiter, Word, named_future,
};

/// Wakes a task that waits for something to happen. It carries no data.
///
/// [`notify_one`](Self::notify_one) wakes one waiter, or is stored for the next. [`notify_waiters`](Self::notify_waiters)
/// wakes all of them and stores nothing.
///
/// ```
/// use baton_sync::Notify;
/// use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
///
/// static IS_STOPPING: AtomicBool = AtomicBool::new(false);
/// static STOP: Notify = Notify::new();
///
/// std::thread::spawn(|| {
///     IS_STOPPING.store(true, SeqCst);
///     STOP.notify_waiters();
/// });
/// # futures::executor::block_on(async {
/// // Make the future before you look, so that nothing is missed in between.
/// let stopped = STOP.notified();
/// if !IS_STOPPING.load(SeqCst) {
///     stopped.await;
/// }
/// # });
/// ```
pub struct Notify(Monitor<Signalling>);

/// Its word is `rounds * ROUND | STORED | QUEUED`, where each `notify_waiters` ends a round. The rounds wrap.
struct Signalling(Word);

/// A notification that came while nobody waited. It is never set together with `QUEUED`.
const STORED: usize = 2;
const ROUND: usize = 4;

#[inline]
fn round_of(word: usize) -> usize {
    word & !(STORED | QUEUED)
}

impl Rule for Signalling {
    type State = ();
    type Request = ();

    fn after_withdrawal(&self, (): &mut (), [line]: Lines<'_, ()>) {
        self.0.publish(self.0.load(), !line.is_empty());
    }

    fn return_grant(notify: &Monitor<Self>, _line: usize, (): ()) {
        notify.notify_one();
    }

    fn return_last_grant(notify: &Monitor<Self>) {
        notify.notify_last();
    }

    fn claim(_line: usize, (): ()) -> Option<Claim> {
        Some(Claim::Notification)
    }
}

impl Monitor<Signalling> {
    #[inline]
    fn notify_one(&self) {
        self.signal(|word| word | STORED, |line| line.grant_front());
    }

    #[inline]
    fn notify_last(&self) {
        self.signal(|word| word | STORED, |line| line.grant_back());
    }

    /// Changes the word. If anyone waits it also serves the line, and then stores no notification.
    #[inline]
    fn signal(&self, change: impl Fn(usize) -> usize, serve: impl FnOnce(&mut Line<'_, ()>)) {
        if self.rule.0.give(|word| Some(change(word))).is_err() {
            self.signal_locked(change, serve);
        }
    }

    #[cold]
    fn signal_locked(
        &self,
        change: impl Fn(usize) -> usize,
        serve: impl FnOnce(&mut Line<'_, ()>),
    ) {
        self.with(|(), [mut line]| {
            if let Err(word) = self.rule.0.give(|word| Some(change(word))) {
                serve(&mut line);
                self.rule.0.publish(round_of(change(word)), !line.is_empty());
            }
        });
    }
}

impl Notify {
    const_fn! {
        /// Creates one with no notification stored.
        #[track_caller]
        pub const fn new() -> Self {
            Self(Monitor::new(Primitive::new(Kind::Notify, 0), Signalling(Word::new(0)), ()))
        }
    }

    const_fn! {
        /// [`new`](Self::new), under tokio's name for its `const` form.
        #[track_caller]
        pub const fn const_new() -> Self {
            Self::new()
        }
    }

    /// Waits for a notification.
    ///
    /// The future sees every `notify_waiters` from now on. For `notify_one` it takes its place in the queue at its first
    /// poll, or at [`enable`](NotifyWait::enable).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future passes on a notification that was given to it alone, as if that call had been made again.
    #[inline]
    #[track_caller]
    pub fn notified(&self) -> Notified<'_> {
        NotifyWait::new(self)
    }

    /// [`notified`](Self::notified) for a future that borrows nothing, and as cancel-safe.
    #[cfg(feature = "alloc")]
    #[inline]
    #[track_caller]
    pub fn notified_owned(self: Arc<Self>) -> OwnedNotified {
        NotifyWait::new(self)
    }

    /// Wakes the longest-waiting task. If none waits, the notification is stored for the next. At most one is stored.
    #[inline]
    pub fn notify_one(&self) {
        self.0.notify_one();
    }

    /// [`notify_one`](Self::notify_one), but for the newest waiter.
    #[inline]
    pub fn notify_last(&self) {
        self.0.notify_last();
    }

    /// Completes every future that has been made so far, polled or not. It neither stores a notification nor clears one.
    #[inline]
    pub fn notify_waiters(&self) {
        self.0.signal(|word| word.wrapping_add(ROUND), |line| line.dismiss_all());
    }
}

impl Default for Notify {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Notify {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_stored = self.0.rule.0.load() & STORED != 0;
        f.debug_struct("Notify").field("stored", &is_stored).finish_non_exhaustive()
    }
}

/// The future of [`Notify::notified`].
pub type Notified<'a> = NotifyWait<&'a Notify>;

/// The future of [`Notify::notified_owned`].
#[cfg(feature = "alloc")]
pub type OwnedNotified = NotifyWait<Arc<Notify>>;

pin_project! {
    /// The type behind [`Notified`] and its owned form. Once it has finished, every poll is ready.
    #[must_use = "futures do nothing unless polled"]
    pub struct NotifyWait<H> {
        #[pin]
        waiter: Waiter<H, Signalling>,
        // The round in which it was made. `None` once it has been notified.
        round: Option<usize>,
    }
}

named_future!([H: Deref<Target = Notify>] NotifyWait<H>, waiter);

impl<H: Deref<Target = Notify>> NotifyWait<H> {
    #[inline]
    #[track_caller]
    fn new(notify: H) -> Self {
        Self { round: Some(round_of(notify.0.rule.0.load())), waiter: Waiter::new(notify) }
    }

    /// Takes its place in the queue without being polled. Returns whether it has been notified, which uses that
    /// notification up.
    ///
    /// With several consumers of one queue, call it before you look at the queue. Otherwise two `notify_one` calls can
    /// come before either consumer waits, and only one is stored.
    pub fn enable(mut self: Pin<&mut Self>) -> bool {
        // Once it is in line, it keeps the waker that it has.
        let cx = (!self.waiter.has_joined()).then(|| Context::from_waker(Waker::noop()));
        self.as_mut().advance(cx.as_ref())
    }

    /// Returns whether it has been notified. If not, it waits in line with the waker of `cx`.
    #[inline(always)]
    fn advance(self: Pin<&mut Self>, cx: Option<&Context<'_>>) -> bool {
        let mut this = self.project();
        let Some(round) = *this.round else { return true };
        let has_taken = !this.waiter.has_joined()
            && this
                .waiter
                .handle()
                .0
                .rule
                .0
                .take(|word| (word == round | STORED).then_some(round))
                .is_ok();
        if has_taken || Self::advance_in_line(this.waiter.as_mut(), cx, round) {
            *this.round = None;
        }
        this.round.is_none()
    }

    fn advance_in_line(
        mut waiter: Pin<&mut Waiter<H, Signalling>>,
        cx: Option<&Context<'_>>,
        round: usize,
    ) -> bool {
        // Before the verdict, or a grant from before the round's end could be missed, and so be passed on.
        let is_over = round_of(waiter.handle().0.rule.0.load()) != round;
        if waiter.as_mut().verdict().is_none() {
            // It need not wait to be woken, which can take a while in a long line.
            if is_over {
                waiter.cancel();
                return true;
            }
            if cx.is_none_or(|cx| Self::poll_in_line(waiter.as_mut(), cx, round).is_pending()) {
                return false;
            }
        }
        waiter.accept();
        true
    }

    #[inline]
    fn poll_in_line(
        waiter: Pin<&mut Waiter<H, Signalling>>,
        cx: &Context<'_>,
        round: usize,
    ) -> Poll<Verdict> {
        waiter.poll(
            cx,
            |notify| &notify.0,
            |Signalling(word), (), _| {
                // A future whose round is over leaves a stored notification for the next.
                let taken = |word| match round_of(word) == round {
                    true => (word & STORED != 0).then_some(round),
                    false => Some(word),
                };
                let verdict = match word.take_or_freeze(taken) {
                    Ok(found) | Err(found) if round_of(found) != round => Some(Verdict::Dismissed),
                    found => found.ok().map(|_| Verdict::Granted),
                };
                Arrival { verdict, ..Arrival::WAIT }
            },
        )
    }
}

impl<H: Deref<Target = Notify>> Future for NotifyWait<H> {
    type Output = ();

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if !self.waiter.is_terminated() {
            ready!(spend_budget(
                cx,
                #[inline(always)]
                |budget| match (budget, self.round) {
                    // Only the line can keep a notification over a yield.
                    (Budget::Spent, Some(round)) => {
                        Self::poll_in_line(self.as_mut().project().waiter, cx, round).map(drop)
                    }
                    _ if self.as_mut().advance(Some(cx)) => Poll::Ready(()),
                    _ => Poll::Pending,
                }
            ));
            self.project().waiter.finish();
        }
        Poll::Ready(())
    }
}
