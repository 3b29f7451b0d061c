//! Closing from either end, and what becomes of the messages.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use baton_sync::channel::{self, RecvError, SendError, Sender, TryRecvError, TrySendError};

use crate::support::{assert_panics, now, waiting, watchdog};

#[test]
fn a_send_to_a_closed_channel_returns_the_message() {
    watchdog(|| {
        let (sender, receiver) = channel::bounded(1);
        sender.try_send(0).unwrap();
        let [mut granted, mut queued] = [1, 2].map(|message| waiting(sender.send(message)));
        let watchers = [waiting(sender.closed()), waiting(receiver.closed())];
        receiver.try_recv().unwrap();
        receiver.close();
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
        assert_eq!((granted.woken(), queued.woken()), (Err(SendError(1)), Err(SendError(2))));
        assert_eq!(sender.try_send(3), Err(TrySendError::Closed(3)));
        assert_eq!(sender.blocking_send(4), Err(SendError(4)));
        watchers.into_iter().for_each(|mut watcher| watcher.woken());
        now(sender.closed());
    });
}

#[test]
fn a_receiver_waits_for_reservations_after_a_close() {
    let (sender, receiver) = channel::bounded(2);
    let [used, returned] = [(); 2].map(|()| sender.try_reserve().unwrap());
    let [mut first, mut second] = [(); 2].map(|()| waiting(receiver.recv()));
    sender.close();
    used.send(1);
    assert_eq!(first.woken(), Ok(1));
    second.assert_asleep();
    drop(returned);
    assert_eq!(second.woken(), Err(RecvError));
}

#[test]
fn the_last_message_survives_a_disconnect_and_a_cancel() {
    let (sender, receiver) = channel::bounded(1);
    let [cancelled, mut second, mut third] = [(); 3].map(|()| waiting(receiver.recv()));
    sender.try_send(1).unwrap();
    drop(sender);
    drop(cancelled);
    third.assert_asleep();
    assert_eq!((second.woken(), third.woken()), (Ok(1), Err(RecvError)));
}

#[test]
fn a_leaked_reservation_does_not_outlast_the_senders() {
    let (sender, receiver) = channel::bounded::<()>(1);
    std::mem::forget(sender.try_reserve().unwrap());
    let mut recv = waiting(receiver.recv());
    drop(sender);
    assert_eq!(recv.woken(), Err(RecvError));
}

#[test]
fn the_last_receiver_drops_queued_messages_outside_the_lock() {
    /// Dropping it takes the lock of the channel that it was sent through.
    struct Request(#[expect(dead_code, reason = "held for its drop")] Sender<Request>);

    watchdog(|| {
        let (sender, receiver) = channel::bounded(2);
        sender.try_send(Request(sender.clone())).unwrap();
        let late = sender.try_reserve().unwrap();
        drop(receiver.clone());
        assert_eq!((sender.sender_count(), sender.receiver_count()), (2, 1));
        drop(receiver);
        assert_eq!(sender.sender_count(), 1);
        late.send(Request(sender.clone()));
        assert_eq!((sender.sender_count(), sender.len(), sender.free_slots()), (1, 0, 2));
    });
}

#[test]
fn panicking_destructors_do_not_stop_the_others() {
    struct Bomb(Arc<AtomicUsize>);

    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("bomb {}", self.0.fetch_add(1, SeqCst));
        }
    }

    let (drops, (sender, receiver)) = (Arc::default(), channel::bounded(3));
    (0..3).for_each(|_| sender.try_send(Bomb(Arc::clone(&drops))).unwrap());
    assert_panics("bomb 0", || drop(receiver));
    assert!(sender.is_closed());
    drop(sender);
    assert_eq!(drops.load(SeqCst), 3);
}

#[test]
fn a_weak_sender_neither_keeps_nor_makes_the_channel_open() {
    watchdog(|| {
        let (sender, receiver) = channel::bounded(1);
        let weak = sender.downgrade();
        weak.clone().upgrade().unwrap().try_send(1).unwrap();
        assert!(!receiver.is_closed());
        drop(sender);
        assert!(weak.upgrade().is_none());
        assert_eq!((receiver.blocking_recv(), receiver.blocking_recv()), (Ok(1), Err(RecvError)));
    });
}

#[test]
fn a_sink_that_was_ready_reports_that_the_receivers_have_gone() {
    use futures::SinkExt;

    let (sender, receiver) = channel::bounded(1);
    let mut sink = sender.into_sink();
    now(std::future::poll_fn(|cx| sink.poll_ready_unpin(cx))).unwrap();
    drop(receiver);
    assert_eq!(now(sink.send(1)), Err(SendError(())));
}
