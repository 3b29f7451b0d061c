//! A waiter's record meets its verdict. It has a file of its own because `diagnostics.rs` picks its reports by file.

use std::sync::Arc;
use std::time::Duration;

use baton_sync::Semaphore;
use baton_sync::diagnostics::{Cause, Stall, stalls};

use crate::{poll_once, spawn};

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
