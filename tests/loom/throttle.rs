use std::sync::Arc;
use std::time::Instant;

use baton_sync::time::{Clock, Sleep};
use baton_sync::{Throttle, ThrottleError};
use loom::model;

use crate::{Tracked, block_on, queued, spawn};

/// A clock that adds no steps to a model.
struct Stopped(Instant);

impl Clock for Stopped {
    fn now(&self) -> Instant {
        self.0
    }

    fn sleep_until(&self, _: Instant) -> Sleep {
        Sleep::new(std::future::pending())
    }
}

fn one_at_a_time() -> Arc<(Throttle, Tracked)> {
    Arc::new((
        Throttle::builder().max_concurrent(1).clock(Stopped(Instant::now())).build().unwrap(),
        Tracked::default(),
    ))
}

#[test]
fn a_release_against_the_heads_cancel_and_the_next_ones_wait() {
    model(|| {
        let shared = one_at_a_time();
        let held = shared.0.try_acquire().unwrap();
        let head = queued(shared.0.acquire());
        let releases = spawn(&shared, |(_, data)| (data.bump(), drop(held)));
        let cancels = spawn(&shared, |_| drop(head));
        block_on(shared.0.run(async { shared.1.bump() })).unwrap();
        block_on(shared.0.idle());
        releases.join().unwrap();
        cancels.join().unwrap();
        assert_eq!(shared.1.get(), 2);
    });
}

#[test]
fn a_close_against_a_wait() {
    model(|| {
        let shared = one_at_a_time();
        let _held = shared.0.try_acquire().unwrap();
        let waits = spawn(&shared, |(throttle, _)| block_on(throttle.acquire()).unwrap_err());
        shared.0.close();
        assert_eq!(waits.join().unwrap(), ThrottleError::Closed);
    });
}
