//! The hooks in the wait list, whose records another thread changes at a hand-off.

use std::sync::Arc;
use std::time::Duration;

use baton_sync::Semaphore;
use baton_sync::diagnostics::stalls;

use crate::{queued, spawn};

#[test]
fn a_grant_that_races_a_cancel_is_recorded_for_the_next_waiter_alone() {
    loom::model(|| {
        let semaphore = Arc::new(Semaphore::new(0));
        let (first, second) = (queued(semaphore.acquire()), queued(semaphore.acquire()));
        let releaser = spawn(&semaphore, |semaphore| semaphore.add_permits(1));
        drop(first);
        releaser.join().unwrap();
        // Other models run at the same time.
        let reports = || {
            let all = stalls(Duration::ZERO).into_iter().map(|stall| stall.to_string());
            all.filter(|report| report.contains(file!())).collect::<String>()
        };
        let report = reports();
        assert!(report.lines().count() == 2 && report.ends_with("ago"), "{report}");
        drop(second);
        assert_eq!(reports(), "");
    });
}
