//! Five philosophers, five forks, and three ways to pick them up. The first one deadlocks.

mod harness;

use std::sync::Arc;
use std::time::Duration;

use baton_sync::{Barrier, Semaphore, acquire_all};
use harness::{Executor, Result, ensure, yield_now};

const SEATS: usize = 5;
const MEALS: usize = 100;

type Forks = Arc<[Semaphore; SEATS]>;

fn main() {
    harness::run(async |executor| {
        let name = executor.name();
        let together = Arc::new(Barrier::new(SEATS));
        let doomed =
            |forks, left, right| left_fork_first(forks, left, right, Arc::clone(&together));
        let stuck = SEATS - dine(executor, doomed).await?;
        println!("{name}: left fork first: {stuck} of {SEATS} timed out");
        ensure(stuck == SEATS, "a deadlock")?;

        let meals = dine(executor, lower_fork_first).await?;
        println!("{name}: one reaches right first: {meals} meals");
        ensure(meals == SEATS * MEALS, "everyone to eat")?;

        let meals = dine(executor, both_at_once).await?;
        println!("{name}: acquire_all: {meals} meals");
        ensure(meals == SEATS * MEALS, "everyone to eat")
    });
}

/// Seats a philosopher between each two forks, and adds up their meals.
async fn dine<F>(
    executor: Executor,
    philosopher: impl Fn(Forks, usize, usize) -> F,
) -> Result<usize>
where
    F: Future<Output = Result<usize>> + Send + 'static,
{
    let forks = Arc::new([const { Semaphore::new(1) }; SEATS]);
    let table = executor
        .spawn_each(SEATS, |seat| philosopher(Arc::clone(&forks), seat, (seat + 1) % SEATS));
    table.await.into_iter().sum()
}

/// If all pick up their left fork together, each waits for the next. The barrier makes that bad luck certain.
async fn left_fork_first(
    forks: Forks,
    left: usize,
    right: usize,
    together: Arc<Barrier>,
) -> Result<usize> {
    let _left = forks[left].acquire().await?;
    together.wait().await;
    let right = forks[right].acquire_timeout(Duration::from_millis(50)).await;
    together.wait().await;
    Ok(usize::from(right.is_ok()))
}

/// The last philosopher's lower-numbered fork is on the right, which breaks the circle.
async fn lower_fork_first(forks: Forks, left: usize, right: usize) -> Result<usize> {
    for _ in 0..MEALS {
        let _first = forks[left.min(right)].acquire().await?;
        yield_now().await;
        let _second = forks[left.max(right)].acquire().await?;
    }
    Ok(MEALS)
}

/// `acquire_all` picks the order, so nobody has to.
async fn both_at_once(forks: Forks, left: usize, right: usize) -> Result<usize> {
    for _ in 0..MEALS {
        let _both = acquire_all([(&forks[left], 1), (&forks[right], 1)]).await?;
        yield_now().await;
    }
    Ok(MEALS)
}
