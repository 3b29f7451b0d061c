//! Behaviour that must hold on every executor, written once and run on each.

/// Makes five tests of each named `async fn(Executor)`.
macro_rules! on_every_executor {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            on_every_executor!(@each $test:
                tokio_multi_thread Tokio, tokio_current_thread TokioCurrentThread,
                async_std AsyncStd, smol Smol, futures Futures);
        }
    )*};
    (@each $test:ident: $($name:ident $executor:ident),*) => {$(
        #[test]
        fn $name() {
            let executor = crate::support::Executor::$executor;
            crate::support::watchdog(move || executor.block_on(super::$test(executor)));
        }
    )*};
}

mod locks;
mod semaphore;

use std::thread;

use futures::future::{Either, select};

use crate::support::{Executor, yield_now};

/// Yields until `condition` holds. The watchdog bounds it.
async fn until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::yield_now();
        yield_now().await;
    }
}

/// Polls `future` once more than it yields, and then cancels it.
async fn give_up_after<F: Future>(yields: usize, future: F) -> Option<F::Output> {
    let patience = async {
        for _ in 0..yields {
            yield_now().await;
        }
    };
    match select(std::pin::pin!(future), std::pin::pin!(patience)).await {
        Either::Left((output, _)) => Some(output),
        Either::Right(_) => None,
    }
}

/// Runs `count` tasks on `executor`, from a thread of its own.
fn in_background<F>(
    executor: Executor,
    count: usize,
    task: impl FnMut(usize) -> F + Send + 'static,
) -> thread::JoinHandle<Vec<F::Output>>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    thread::spawn(move || executor.block_on(async { executor.spawn_each(count, task).await }))
}
