//! A server that never refuses. Requests wait for one of its workers, which work on even if the client has left.

use std::sync::Arc;
use std::time::Duration;

use baton_sync::Semaphore;
use tokio::time::{sleep, timeout};

#[derive(Clone, Copy, Debug)]
pub struct Queueing {
    /// How much slower the work is for each request that waits for each worker.
    pub slowdown: f64,
    pub timeout: Duration,
    /// Whether that timeout is a gateway's, which answers 504, and not the client's.
    pub is_behind_gateway: bool,
}

#[derive(Clone)]
pub struct Workers(Arc<Semaphore>);

impl Workers {
    pub fn new(count: u64) -> Self {
        Self(Arc::new(Semaphore::new(count as usize)))
    }

    /// Returns whether `work` was done in time.
    pub async fn serve(self, work: Duration, queueing: Queueing) -> bool {
        let job = tokio::spawn(async move {
            let _worker = self.0.acquire().await.unwrap();
            let backlog = self.0.waiters() as f64 / self.0.capacity() as f64;
            sleep(work.mul_f64(1.0 + queueing.slowdown * backlog)).await;
        });
        timeout(queueing.timeout, job).await.is_ok()
    }
}
