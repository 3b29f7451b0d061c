use std::sync::Arc;

use baton_sync::Notify;
use loom::model;

use crate::{Tracked, attempt, block_on, queued, spawn};

#[test]
fn a_wait_against_each_kind_of_notify() {
    for notify in [Notify::notify_one, Notify::notify_last, Notify::notify_waiters] {
        model(move || {
            let shared = Arc::new((Notify::new(), Tracked::default()));
            let notified = shared.0.notified();
            let notifies = spawn(&shared, move |shared| (shared.1.bump(), notify(&shared.0)));
            block_on(notified);
            assert_eq!(shared.1.get(), 1);
            notifies.join().unwrap();
        });
    }
}

#[test]
fn a_cancelled_wait_against_its_notification() {
    for is_last in [false, true] {
        model(move || {
            let notify = Arc::new(Notify::new());
            let [first, last] = [(); 2].map(|()| queued(notify.notified()));
            let (cancelled, next) = if is_last { (last, first) } else { (first, last) };
            let notifies =
                spawn(&notify, if is_last { Notify::notify_last } else { Notify::notify_one });
            drop(cancelled);
            block_on(next);
            notifies.join().unwrap();
            assert!(attempt(notify.notified()).is_pending());
        });
    }
}

#[test]
fn a_notification_after_everyone_was_told_is_kept_for_a_later_wait() {
    model(|| {
        let notify = Arc::new(Notify::new());
        let earlier = notify.notified();
        let notifies = spawn(&notify, |notify| (notify.notify_waiters(), notify.notify_one()));
        block_on(earlier);
        notifies.join().unwrap();
        assert!(attempt(notify.notified()).is_ready());
    });
}

#[test]
fn once_one_waiter_has_been_told_they_all_have() {
    model(|| {
        let notify = Arc::new(Notify::new());
        let mut line = [(); 4].map(|()| queued(notify.notified()));
        let notifies = spawn(&notify, Notify::notify_waiters);
        assert!([0, 3].map(|index| line[index].as_mut().enable()) != [true, false]);
        drop(line);
        notifies.join().unwrap();
    });
}

#[test]
fn a_notification_before_everyone_was_told_is_used_up_by_a_waiter_that_looks_meanwhile() {
    model(|| {
        let notify = Arc::new(Notify::new());
        let mut notified = queued(notify.notified());
        let notifies = spawn(&notify, |notify| (notify.notify_one(), notify.notify_waiters()));
        notified.as_mut().enable();
        notifies.join().unwrap();
        assert!(notified.as_mut().enable() && attempt(notify.notified()).is_pending());
    });
}
