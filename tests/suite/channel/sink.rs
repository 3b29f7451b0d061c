//! The sink, behind futures' own adapters.

use std::future::poll_fn;

use baton_sync::channel::{self, Receiver, Sender};
use futures::SinkExt;

use crate::support::{now, waiting};

/// Its one slot holds a 0.
fn full_channel() -> (Sender<i32>, Receiver<i32>) {
    let (sender, receiver) = channel::bounded(1);
    sender.try_send(0).unwrap();
    (sender, receiver)
}

#[test]
fn a_flushed_idle_buffer_holds_no_slot() {
    let (sender, receiver) = channel::bounded(2);
    let mut sinks = [(); 2].map(|()| sender.clone().into_sink().buffer(4));
    for sink in &mut sinks {
        now(sink.send(1)).unwrap();
        assert_eq!((receiver.try_recv(), sender.free_slots()), (Ok(1), 2));
    }
    receiver.close();
    assert!(now(receiver.recv()).is_err());
}

#[test]
fn a_send_after_a_flush_needs_no_new_readiness_and_loses_nothing() {
    for is_slot_gone in [false, true] {
        let (sender, receiver) = channel::bounded(1);
        let mut sink = sender.clone().into_sink();
        now(poll_fn(|cx| sink.poll_ready_unpin(cx))).unwrap();
        now(sink.flush()).unwrap();
        let taken = is_slot_gone.then(|| sender.try_reserve().unwrap());
        sink.start_send_unpin(1).unwrap();
        if is_slot_gone {
            let mut closing = waiting(sink.close());
            drop(taken);
            closing.woken().unwrap();
        }
        assert_eq!((receiver.try_recv(), sender.free_slots()), (Ok(1), 1));
    }
}

#[test]
fn a_flush_does_not_cancel_a_wait_for_readiness() {
    let (sender, receiver) = full_channel();
    let mut sink = sender.into_sink();
    let mut ready = waiting(poll_fn(|cx| (sink.poll_ready_unpin(cx), sink.poll_flush_unpin(cx)).0));
    receiver.try_recv().unwrap();
    ready.woken().unwrap();
}

#[test]
fn a_clone_has_a_sender_of_its_own_and_no_slot() {
    let (sender, _receiver) = channel::bounded::<()>(2);
    let mut sink = sender.into_sink();
    now(poll_fn(|cx| sink.poll_ready_unpin(cx))).unwrap();
    let clone = sink.clone();
    assert_eq!(
        clone.get_ref().map(|sender| (sender.strong_count(), sender.free_slots())),
        Some((2, 1))
    );
    now(sink.close()).unwrap();
    assert!(sink.get_ref().is_none() && sink.clone().get_ref().is_none());
    assert!(!clone.get_ref().unwrap().is_closed());
}

#[test]
fn a_flush_gives_up_the_place_of_a_cancelled_send() {
    for is_granted_first in [false, true] {
        let (sender, receiver) = full_channel();
        let mut sink = sender.clone().into_sink();
        drop(waiting(sink.send(1)));
        let early = is_granted_first.then(|| receiver.try_recv());
        now(sink.flush()).unwrap();
        assert_eq!(early.unwrap_or_else(|| receiver.try_recv()), Ok(0));
        assert_eq!(sender.try_send(2), Ok(()));

        let mut next = waiting(sink.send(3));
        assert_eq!(receiver.try_recv(), Ok(2));
        next.woken().unwrap();
        assert_eq!((receiver.try_recv(), sender.free_slots()), (Ok(3), 1));
    }
}

#[test]
fn a_flushed_sink_holds_up_nobody_behind_it() {
    let (sender, receiver) = full_channel();
    let mut sink = sender.clone().into_sink();
    drop(waiting(sink.send(1)));
    let mut before_the_flush = waiting(sender.send(2));
    now(sink.flush()).unwrap();
    let mut after_the_flush = waiting(sender.send(3));
    for send in [&mut before_the_flush, &mut after_the_flush] {
        receiver.try_recv().unwrap();
        send.woken().unwrap();
    }
    assert_eq!((receiver.try_recv(), sender.free_slots()), (Ok(3), 1));
}

#[test]
fn a_task_that_flushes_while_it_waits_for_readiness_hears_of_a_close() {
    let (sender, receiver) = full_channel();
    let mut sink = sender.into_sink();
    let mut ready = waiting(poll_fn(|cx| (sink.poll_ready_unpin(cx), sink.poll_flush_unpin(cx)).0));
    ready.assert_asleep();
    receiver.close();
    ready.woken().unwrap_err();
}
