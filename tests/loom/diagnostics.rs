//! The hooks in the wait list, whose records another thread changes at a hand-off.

use std::sync::Arc;
use std::time::Duration;

use baton_sync::Semaphore;
use baton_sync::diagnostics::{Cause, Stall, stalls};

use crate::{poll_once, queued, spawn};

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

#[test]
fn a_verdict_that_races_the_waiters_record_is_not_lost() {
    for is_grant in [true, false] {
        loom::model(move || {
            let (semaphore, line) = (Arc::new(Semaphore::new(0)), line!());
            let decider =
                spawn(&semaphore, move |it| if is_grant { it.add_permits(1) } else { it.close() });
            let mut waiter = Box::pin(semaphore.acquire());
            let has_waited = poll_once(waiter.as_mut()).is_pending();
            decider.join().unwrap();
            let is_ours = |stall: &Stall| {
                (stall.location().file(), stall.location().line()) == (file!(), line)
            };
            let causes =
                stalls(Duration::ZERO).into_iter().filter(is_ours).map(|stall| stall.cause());
            let expected = (has_waited && is_grant).then_some(Some(Cause::UnpolledGrant));
            assert_eq!(Vec::from_iter(causes), Vec::from_iter(expected));
        });
    }
}
