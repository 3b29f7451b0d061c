//! A service that refuses what it cannot queue, and on shutdown finishes what it has started.

mod harness;

use std::sync::Arc;
use std::time::Duration;

use baton_sync::throttle::Stats;
use baton_sync::{Semaphore, Throttle, ThrottleError};
use harness::ensure;

const WORKERS: usize = 4;
const QUEUE: usize = 8;
const FLOOD: usize = 30;

fn main() {
    harness::run(async |executor| {
        let service = Throttle::builder()
            .max_concurrent(WORKERS)
            .max_queue(QUEUE)
            .max_wait(Duration::from_secs(60))
            .build()?;

        // A backend that answers only when it is given a permit, so that requests pile up.
        let backend = Arc::new(Semaphore::new(0));
        let responses = executor.spawn_each(FLOOD, |_| {
            let handled = service.run(Arc::clone(&backend).acquire_owned());
            async move {
                match handled.await {
                    Ok(_) => "200 OK",
                    Err(ThrottleError::Closed) => "503 shutting down",
                    Err(_) => "429 overloaded",
                }
            }
        });
        while (service.stats().refused as usize) < FLOOD - WORKERS - QUEUE
            || backend.waiters() < WORKERS
        {
            executor.sleep(Duration::from_millis(1)).await;
        }
        let Stats { in_flight, queued, refused, .. } = service.stats();
        println!(
            "{}: flooded, {in_flight} in flight, {queued} queued, {refused} refused",
            executor.name()
        );

        service.close();
        backend.add_permits(WORKERS);
        service.idle().await;
        ensure(service.stats().in_flight == 0, "nothing in flight after the shutdown")?;

        let responses = responses.await;
        let counts = ["200", "503", "429"]
            .map(|status| responses.iter().filter(|response| response.starts_with(status)).count());
        println!(
            "{}: {} finished, {} turned away at shutdown, {} shed",
            executor.name(),
            counts[0],
            counts[1],
            counts[2]
        );
        ensure(
            counts == [WORKERS, QUEUE, FLOOD - WORKERS - QUEUE],
            "started work to finish, and the rest to be refused",
        )
    });
}
