//! Tokio's cooperative budget. Without the `tokio-coop` feature the crate's waits do not spend it.

use core::task::{Context, Poll};

/// Whether the task may go on with what a wait wins in this poll.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Budget {
    Left,
    /// The task must yield. The wait takes its place, and keeps any grant where dropping the future returns it.
    Spent,
}

/// Polls a wait. Only a wait that ends spends any budget.
///
/// With [`Budget::Spent`] the result of `poll` is discarded, and the task is woken to poll again after it has yielded.
#[inline(always)]
pub(crate) fn spend_budget<T>(_cx: &Context<'_>, poll: impl FnOnce(Budget) -> Poll<T>) -> Poll<T> {
    #[cfg(feature = "tokio-coop")]
    {
        let proceed = tokio::task::coop::poll_proceed(&mut Context::from_waker(_cx.waker()));
        let polled = poll(if proceed.is_ready() { Budget::Left } else { Budget::Spent });
        let budget = core::task::ready!(proceed);
        polled.map(|output| {
            budget.made_progress();
            // It has nothing left to restore, and its destructor is not inlined.
            core::mem::forget(budget);
            output
        })
    }
    #[cfg(not(feature = "tokio-coop"))]
    poll(Budget::Left)
}

/// [`spend_budget`], for a wait that has no place to keep. It is not polled at all if the task must yield.
#[cfg(feature = "alloc")]
#[inline(always)]
pub(crate) fn within_budget<T>(cx: &Context<'_>, poll: impl FnOnce() -> Poll<T>) -> Poll<T> {
    spend_budget(
        cx,
        #[inline(always)]
        |budget| if budget == Budget::Left { poll() } else { Poll::Pending },
    )
}

/// Polls a future whose caller cannot yield to tokio or does so itself, so that it is pending only if it must wait.
#[cfg(feature = "alloc")]
#[inline(always)]
pub(crate) fn poll_off_budget<F: Future>(
    future: core::pin::Pin<&mut F>,
    cx: &mut Context<'_>,
) -> Poll<F::Output> {
    #[cfg(feature = "tokio-coop")]
    let future = core::pin::pin!(tokio::task::coop::unconstrained(future));
    future.poll(cx)
}

/// Whether tokio's futures could go on in this task. Without the `tokio` feature that is not known, and taken to be so.
#[cfg(feature = "std")]
#[inline]
pub(crate) fn has_budget() -> bool {
    #[cfg(feature = "tokio")]
    return tokio::task::coop::has_budget_remaining();
    #[cfg(not(feature = "tokio"))]
    true
}
