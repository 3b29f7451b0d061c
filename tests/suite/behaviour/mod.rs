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

mod channel;
mod coordination;
mod locks;
mod semaphore;
mod service;
mod throttle;

use std::thread;

use crate::support::Executor;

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
