//! The default timer, and blocking.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use baton_sync::time::{SystemClock, timeout};
use baton_sync::{Semaphore, Throttle};
use futures::executor::block_on;

use crate::support::{Manual, waker_dropping, waker_running, watchdog};

const SHORT: Duration = Duration::from_millis(20);

#[test]
fn a_waker_that_panics_on_the_timers_thread_disturbs_no_later_timeout_or_throttle() {
    watchdog(|| {
        let (none, throttle) = (Semaphore::new(0), Throttle::builder().build().unwrap());
        let (about_to_panic, heard) = mpsc::channel();
        let boom = move || {
            if thread::current().name() == Some("futures-timer") {
                about_to_panic.send(()).unwrap();
                panic!("boom");
            }
        };
        // On a loaded machine the time may be over before the waker is in place, and then it is tried again.
        for make_waker in [waker_running, waker_dropping] {
            while heard.try_recv().is_err() {
                let mut sleeper =
                    Manual::new(timeout(SystemClock, SHORT, std::future::pending::<()>()));
                _ = sleeper.poll_with(&make_waker(boom.clone()));
                thread::sleep(2 * SHORT);
            }
        }
        while heard.try_recv().is_err() {
            throttle.pause_for(SHORT);
            let mut waiter = Manual::new(throttle.acquire());
            _ = waiter.poll_with(&waker_running(boom.clone()));
            thread::sleep(2 * SHORT);
        }
        assert!(block_on(timeout(SystemClock, SHORT, none.acquire())).is_err());
        throttle.pause_for(SHORT);
        assert!(throttle.blocking_acquire().is_ok());
    });
}

#[test]
fn a_blocking_wait_leaves_the_threads_own_unpark_alone() {
    watchdog(|| {
        thread::current().unpark();
        assert!(Semaphore::new(0).blocking_acquire_timeout(SHORT).is_err());
        // With the token gone this would sleep until the watchdog barks.
        thread::park();
    });
}
