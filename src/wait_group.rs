//! Fork and join.

#![forbid(unsafe_code)]

use alloc::sync::Arc;
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use pin_project_lite::pin_project;

use crate::diagnostics::{Claim, Entry, Kind, Primitive};
use crate::sys::spend_budget;
use crate::wait::{Arrival, Monitor, Rule, Verdict, Waiter, named_future};

/// Waits for a group of tasks to finish.
///
/// Each clone is a handle that counts until it is dropped, so a task that panics or is cancelled
/// reports too.
///
/// ```
/// use baton_sync::WaitGroup;
///
/// let group = WaitGroup::new();
/// for _ in 0..3 {
///     let handle = group.clone();
///     std::thread::spawn(move || {
///         // ... work ...
///         drop(handle);
///     });
/// }
/// # futures::executor::block_on(async {
/// group.wait().await;
/// # });
/// ```
pub struct WaitGroup(Arc<Monitor<Joining>>, Entry);

struct Joining;

impl Rule for Joining {
    /// The number of handles. Each is also a count on the `Arc`, which cannot overflow.
    type State = usize;
    type Request = ();

    fn claim(_line: usize, (): ()) -> Option<Claim> {
        Some(Claim::Others)
    }
}

impl WaitGroup {
    /// Creates a group with this one handle.
    #[track_caller]
    pub fn new() -> Self {
        Self::handle(Arc::new(Monitor::new(Primitive::new(Kind::WaitGroup, 0), Joining, 1)))
    }

    #[track_caller]
    fn handle(group: Arc<Monitor<Joining>>) -> Self {
        let entry = group.primitive.hold(Entry::caller(), Claim::Handle);
        Self(group, entry)
    }

    /// The number of handles, this one included.
    pub fn count(&self) -> usize {
        self.0.with(|handles, _| *handles)
    }

    /// Drops this handle at once, and returns a future that waits for all the others to go.
    /// Any number of handles may wait.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future affects nobody else. To wait again after a timeout, pin it and wait on a borrow.
    #[track_caller]
    pub fn wait(self) -> WaitGroupWait {
        WaitGroupWait { waiter: Waiter::new(Arc::clone(&self.0)) }
    }

    /// [`wait`](Self::wait), blocking the thread. Do not call it from async code.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_wait(self) {
        crate::blocking::block_on(self.wait());
    }
}

impl Clone for WaitGroup {
    #[track_caller]
    fn clone(&self) -> Self {
        let group = Arc::clone(&self.0);
        group.with(|handles, _| *handles += 1);
        Self::handle(group)
    }
}

impl Drop for WaitGroup {
    fn drop(&mut self) {
        self.0.primitive.end(&mut self.1);
        self.0.with(|handles, [mut line]| {
            *handles -= 1;
            if *handles == 0 {
                line.dismiss_all();
            }
        });
    }
}

impl Default for WaitGroup {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for WaitGroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WaitGroup").field("count", &self.count()).finish()
    }
}

pin_project! {
    /// The future of [`WaitGroup::wait`].
    #[must_use = "futures do nothing unless polled"]
    pub struct WaitGroupWait {
        #[pin]
        waiter: Waiter<Arc<Monitor<Joining>>, Joining>,
    }
}

named_future!([] WaitGroupWait, waiter);

impl Future for WaitGroupWait {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut waiter = self.project().waiter;
        ready!(spend_budget(cx, |_| waiter.as_mut().poll(
            cx,
            |group| group,
            |_, handles, _| {
                Arrival { verdict: (*handles == 0).then_some(Verdict::Dismissed), ..Arrival::WAIT }
            }
        )));
        waiter.finish();
        Poll::Ready(())
    }
}
