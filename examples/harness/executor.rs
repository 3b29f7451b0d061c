//! One interface to four executors. The examples, the tests and the benchmark all use it.

#![allow(dead_code, reason = "each program uses a part")]

use std::future::poll_fn;
use std::sync::{LazyLock, Once};
use std::task::Poll;
use std::thread;
use std::time::Duration;

use futures::FutureExt;
use futures::executor::ThreadPool;
use futures::future::BoxFuture;
use futures::task::SpawnExt;

/// Worker threads for the executors that let us choose.
pub const WORKERS: usize = 2;

static SMOL: smol::Executor<'static> = smol::Executor::new();
static POOL: LazyLock<ThreadPool> = LazyLock::new(|| {
    ThreadPool::builder().pool_size(WORKERS).create().expect("start a thread pool")
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Executor {
    Tokio,
    TokioCurrentThread,
    AsyncStd,
    Smol,
    Futures,
}

/// A spawned task. Await it for its result; a panic in the task resurfaces there.
pub type Task<T> = BoxFuture<'static, T>;

impl Executor {
    pub fn name(self) -> &'static str {
        match self {
            Self::Tokio => "tokio",
            Self::TokioCurrentThread => "tokio, one thread",
            Self::AsyncStd => "async-std",
            Self::Smol => "smol",
            Self::Futures => "futures",
        }
    }

    pub fn block_on<F: Future>(self, future: F) -> F::Output {
        let tokio = |builder: &mut tokio::runtime::Builder| {
            builder.enable_all().build().expect("start tokio")
        };
        match self {
            Self::Tokio => {
                tokio(tokio::runtime::Builder::new_multi_thread().worker_threads(WORKERS))
                    .block_on(future)
            }
            Self::TokioCurrentThread => {
                tokio(&mut tokio::runtime::Builder::new_current_thread()).block_on(future)
            }
            Self::AsyncStd => async_std::task::block_on(future),
            Self::Smol => {
                static START: Once = Once::new();
                START.call_once(|| {
                    for _ in 0..WORKERS {
                        thread::spawn(|| smol::block_on(SMOL.run(std::future::pending::<()>())));
                    }
                });
                smol::block_on(future)
            }
            Self::Futures => futures::executor::block_on(future),
        }
    }

    /// Call from inside [`Self::block_on`], and keep the task until it has finished.
    pub fn spawn<T: Send + 'static>(
        self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Task<T> {
        match self {
            Self::Tokio | Self::TokioCurrentThread => {
                tokio::spawn(future).map(|joined| joined.expect("the task panicked")).boxed()
            }
            Self::AsyncStd => async_std::task::spawn(future).boxed(),
            Self::Smol => SMOL.spawn(future).boxed(),
            Self::Futures => POOL.spawn_with_handle(future).expect("the pool is running").boxed(),
        }
    }

    /// Spawns `task(0)` to `task(count - 1)` at once. Await the result for their outputs, in that order.
    pub fn spawn_each<F>(
        self,
        count: usize,
        mut task: impl FnMut(usize) -> F,
    ) -> Task<Vec<F::Output>>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let tasks: Vec<_> = (0..count).map(|index| self.spawn(task(index))).collect();
        futures::future::join_all(tasks).boxed()
    }

    pub async fn sleep(self, duration: Duration) {
        match self {
            Self::Tokio | Self::TokioCurrentThread => tokio::time::sleep(duration).await,
            Self::AsyncStd => async_std::task::sleep(duration).await,
            // futures' executor has no timer or reactor of its own, and borrows smol's.
            Self::Smol | Self::Futures => drop(smol::Timer::after(duration).await),
        }
    }
}

/// Lets other tasks run, on any executor.
pub async fn yield_now() {
    let mut yielded = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
