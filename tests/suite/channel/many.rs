//! Reserving several slots.

use baton_sync::channel::{self, SendError, TrySendError};

use crate::support::{now, waiting};

#[test]
fn slots_are_reserved_together_and_those_left_over_are_freed() {
    let (sender, receiver) = channel::bounded(4);
    let mut slots = now(sender.reserve_many(3)).unwrap();
    assert_eq!((slots.len(), sender.free_slots()), (3, 1));
    slots.next().unwrap().send(1);
    let kept = slots.next().unwrap();
    drop(slots);
    assert_eq!(sender.try_reserve_many(3).unwrap_err(), TrySendError::Full(()));
    assert_eq!(sender.try_reserve_many(2).unwrap().count(), 2);
    sender.close();
    kept.send(2);
    assert_eq!([(); 3].map(|()| now(receiver.recv()).ok()), [Some(1), Some(2), None]);
}

#[test]
fn nobody_overtakes_a_large_reservation_and_its_cancel_lets_them_go() {
    for is_granted_first in [false, true] {
        let (sender, receiver) = channel::bounded(3);
        sender.try_send(0).unwrap();
        let large = waiting(sender.reserve_many(3));
        let mut behind = [1, 2].map(|n| waiting(sender.send(n)));
        assert!(
            sender.is_full() && sender.try_send(9).is_err() && sender.try_reserve_many(0).is_ok()
        );
        if is_granted_first {
            receiver.try_recv().unwrap();
            assert_eq!((large.wakes(), behind[0].wakes()), (1, 0));
        }
        drop(large);
        assert!(behind.iter_mut().all(|send| send.woken().is_ok()));
        assert_eq!(sender.free_slots(), usize::from(is_granted_first));
    }
}

#[test]
fn more_than_the_capacity_fails_at_once_and_a_close_fails_a_grant() {
    let (sender, receiver) = channel::bounded(2);
    for n in [3, usize::MAX] {
        assert_eq!(now(sender.reserve_many(n)).unwrap_err(), SendError(()));
        assert_eq!(sender.try_reserve_many(n).unwrap_err(), TrySendError::Full(()));
    }
    sender.try_send(0).unwrap();
    let mut granted = waiting(sender.reserve_many(2));
    receiver.try_recv().unwrap();
    receiver.close();
    assert!(granted.woken().is_err());
    assert_eq!(
        (sender.free_slots(), sender.try_reserve_many(0).unwrap_err()),
        (2, TrySendError::Closed(()))
    );
}

#[test]
fn a_receiver_waits_for_reserved_slots_after_a_close() {
    let (sender, receiver) = channel::bounded::<()>(2);
    let slots = sender.try_reserve_many(2).unwrap();
    receiver.close();
    let mut last = waiting(receiver.recv());
    drop(slots);
    assert!(last.woken().is_err());
}
