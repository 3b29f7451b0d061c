//! The condition variable.

#![forbid(unsafe_code)]

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use crate::diagnostics::{Claim, Kind, Primitive, Site};
use crate::guard::{ExclusiveGuard, LockHandle};
use crate::mutex::{Lock, Mutex};
use crate::sys::const_fn;
use crate::wait::{Arrival, Monitor, Rule, Waiter, named_future};

/// Lets tasks sleep until the data in a [`Mutex`] changes.
///
/// Waiters are notified in the order that they started to wait. A notification that finds nobody waiting is not kept.
///
/// ```
/// use baton_sync::{Condvar, Mutex};
///
/// let (ready, changed) = (Mutex::new(false), Condvar::new());
/// let waiter = async {
///     let ready = changed.wait_while(ready.lock().await, |ready| !*ready).await;
///     assert!(*ready);
/// };
/// let setter = async {
///     *ready.lock().await = true;
///     changed.notify_one();
/// };
/// # futures::executor::block_on(async {
/// futures::join!(waiter, setter);
/// # });
/// ```
pub struct Condvar(Monitor<Notifying>);

/// `notify_one` is a grant, so that a cancelled waiter passes it on. `notify_all` is a dismissal:
/// everyone it was meant for already has it.
struct Notifying;

impl Rule for Notifying {
    type State = ();
    type Request = ();

    fn return_grant(condvar: &Monitor<Self>, _line: usize, (): ()) {
        notify_one(condvar);
    }

    fn claim(_line: usize, (): ()) -> Option<Claim> {
        Some(Claim::Notification)
    }
}

fn notify_one(condvar: &Monitor<Notifying>) {
    condvar.with(|(), [mut line]| line.grant_front());
}

impl Condvar {
    const_fn! {
        /// Creates a condition variable with no waiters.
        #[track_caller]
        pub const fn new() -> Self {
            Self(Monitor::new(Primitive::new(Kind::Condvar, 0), Notifying, ()))
        }
    }

    /// Unlocks the mutex, waits for a notification, and locks it again. `guard` may be borrowed or owned.
    ///
    /// The future joins the queue before it unlocks, both at its first poll, so no notification can fall in
    /// between. Another task may get the mutex first, so check the condition again, or use
    /// [`wait_while`](Self::wait_while).
    ///
    /// # Cancel safety
    ///
    /// Dropping the future leaves the mutex unlocked. If it had been picked by
    /// [`notify_one`](Self::notify_one), even if it was already locking again, the next waiter is notified.
    #[track_caller]
    pub fn wait<H, T: ?Sized>(&self, guard: ExclusiveGuard<H, T>) -> CondvarWait<'_, H>
    where
        H: LockHandle<Target = Mutex<T>, Data = T>,
    {
        CondvarWait::new(self, guard, Site::caller())
    }

    /// Waits for as long as `condition` holds, which is tested first, and always with the mutex locked.
    ///
    /// # Cancel safety
    ///
    /// As [`wait`](Self::wait).
    #[track_caller]
    pub fn wait_while<H, T: ?Sized, F>(
        &self,
        guard: ExclusiveGuard<H, T>,
        condition: F,
    ) -> CondvarWaitWhile<'_, H, F>
    where
        H: LockHandle<Target = Mutex<T>, Data = T>,
        F: FnMut(&mut T) -> bool,
    {
        let call = |condition: &mut F, data: &mut T| condition(data);
        CondvarWaitWhile { condvar: self, condition, call, wait: self.wait(guard) }
    }

    /// Wakes the task that has waited longest, if there is one.
    pub fn notify_one(&self) {
        notify_one(&self.0);
    }

    /// Wakes every task that is waiting now, and none that comes later.
    pub fn notify_all(&self) {
        self.0.with(|(), [mut line]| line.dismiss_all());
    }
}

impl Default for Condvar {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}

pin_project! {
    /// The future of [`Condvar::wait`].
    #[must_use = "futures do nothing unless polled"]
    pub struct CondvarWait<'a, H: LockHandle> {
        // Held until the first poll.
        guard: Option<ExclusiveGuard<H, H::Data>>,
        // Made at the first poll, and polled from the notification on.
        #[pin]
        relock: Option<Lock<H>>,
        // Keeps the notification until the mutex is locked again.
        #[pin]
        waiter: Waiter<&'a Condvar, Notifying>,
    }
}

impl<'a, H: LockHandle> CondvarWait<'a, H> {
    fn new(condvar: &'a Condvar, guard: ExclusiveGuard<H, H::Data>, site: Site) -> Self {
        Self { guard: Some(guard), relock: None, waiter: Waiter::at(condvar, site) }
    }
}

named_future!([H: LockHandle<Target = Mutex<T>, Data = T>, T: ?Sized] CondvarWait<'_, H>, waiter);

impl<H: LockHandle<Target = Mutex<T>, Data = T>, T: ?Sized> Future for CondvarWait<'_, H> {
    type Output = ExclusiveGuard<H, T>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let notified =
            this.waiter.as_mut().poll(cx, |condvar| &condvar.0, |_, (), _| Arrival::WAIT);
        if let Some(guard) = this.guard.take() {
            this.relock
                .set(Some(Lock::new(ExclusiveGuard::handle(&guard).clone(), this.waiter.site())));
        }
        ready!(notified);
        // From here on it waits for the mutex, and is reported there.
        let (condvar, entry) = this.waiter.as_mut().handle_and_entry();
        condvar.0.primitive.end(entry);
        let guard = ready!(this.relock.as_pin_mut().expect("made at the first poll").poll(cx));
        this.waiter.finish();
        Poll::Ready(guard)
    }
}

pin_project! {
    /// The future of [`Condvar::wait_while`].
    #[must_use = "futures do nothing unless polled"]
    pub struct CondvarWaitWhile<'a, H: LockHandle, F> {
        condvar: &'a Condvar,
        condition: F,
        // In place of a bound on `F`, which the compiler could not prove for a future that is joined and spawned.
        call: fn(&mut F, &mut H::Data) -> bool,
        #[pin]
        wait: CondvarWait<'a, H>,
    }
}

named_future!([H: LockHandle<Target = Mutex<T>, Data = T>, T: ?Sized, F] CondvarWaitWhile<'_, H, F>, wait);

impl<H, T: ?Sized, F> Future for CondvarWaitWhile<'_, H, F>
where
    H: LockHandle<Target = Mutex<T>, Data = T>,
{
    type Output = ExclusiveGuard<H, T>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        loop {
            // A wait that has not been polled yet still has the mutex locked.
            let wait = this.wait.as_mut().project();
            if let Some(guard) = wait.guard.take_if(|guard| !(this.call)(this.condition, guard)) {
                wait.waiter.finish();
                return Poll::Ready(guard);
            }
            let guard = ready!(this.wait.as_mut().poll(cx));
            let site = this.wait.waiter.site();
            this.wait.set(CondvarWait::new(this.condvar, guard, site));
        }
    }
}
