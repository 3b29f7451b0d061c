//! Tokio's cooperative budget. Without the `tokio-coop` feature both functions only call their argument.

use core::task::{Context, Poll};

/// Polls a wait, unless the task has spent its budget and must yield. Only a wait that ends spends any.
#[inline(always)]
pub(crate) fn spend_budget<T>(_cx: &Context<'_>, poll: impl FnOnce() -> Poll<T>) -> Poll<T> {
    #[cfg(feature = "tokio-coop")]
    {
        let budget = core::task::ready!(tokio::task::coop::poll_proceed(&mut Context::from_waker(
            _cx.waker()
        )));
        poll().map(|output| {
            budget.made_progress();
            output
        })
    }
    #[cfg(not(feature = "tokio-coop"))]
    poll()
}

/// Polls a future whose caller cannot yield to tokio, so that it is pending only if it must wait.
#[cfg(feature = "std")]
#[inline(always)]
pub(crate) fn poll_off_budget<F: Future>(
    future: core::pin::Pin<&mut F>,
    cx: &mut Context<'_>,
) -> Poll<F::Output> {
    #[cfg(feature = "tokio-coop")]
    let future = core::pin::pin!(tokio::task::coop::unconstrained(future));
    future.poll(cx)
}
