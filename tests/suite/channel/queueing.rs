//! Capacity, order and cancellation.

use baton_sync::channel::{self, MAX_CAPACITY, TryRecvError, TrySendError};
use futures::stream::FusedStream;
use futures::{SinkExt, StreamExt};

use crate::support::{assert_panics, now, waiting, waker_running};

#[test]
fn a_bad_capacity_panics_and_says_so() {
    assert_panics("at least 1", || channel::bounded::<u8>(0));
    assert_panics("MAX_CAPACITY", || channel::bounded::<u8>(MAX_CAPACITY + 1));
    assert_eq!(channel::bounded::<[u8; 4096]>(MAX_CAPACITY).0.free_slots(), MAX_CAPACITY);
}

#[test]
fn nobody_overtakes_a_waiting_sender_or_receiver() {
    let (sender, receiver) = channel::bounded(1);
    let mut recv = waiting(receiver.recv());
    sender.try_send(1).unwrap();
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    let mut send = waiting(sender.send(2));
    assert_eq!(recv.woken(), Ok(1));
    assert_eq!(sender.try_send(3), Err(TrySendError::Full(3)));
    assert_eq!(send.woken(), Ok(()));
}

#[test]
fn a_cancelled_send_is_never_delivered_and_passes_its_slot_on() {
    let (sender, receiver) = channel::bounded(1);
    sender.try_send(0).unwrap();
    let [granted, mut next] = [1, 2].map(|message| waiting(sender.send(message)));
    assert_eq!(receiver.try_recv(), Ok(0));
    drop(granted);
    next.woken().unwrap();
    assert_eq!(receiver.try_recv(), Ok(2));
}

#[test]
fn a_cancelled_recv_passes_its_message_on_in_order() {
    let (sender, receiver) = channel::bounded(2);
    let [cancelled, mut second, mut third] = [(); 3].map(|()| waiting(receiver.recv()));
    sender.try_send(1).unwrap();
    sender.try_send(2).unwrap();
    drop(cancelled);
    assert_eq!((second.woken(), third.woken()), (Ok(1), Ok(2)));
}

#[test]
fn an_idle_reservation_holds_up_no_other_message() {
    let (sender, receiver) = channel::bounded(2);
    let slot = now(sender.clone().reserve_owned()).unwrap();
    sender.try_send(1).unwrap();
    assert!(sender.is_full());
    let refused = sender.clone().try_reserve_owned().unwrap_err().into_inner();
    assert_eq!(receiver.try_recv(), Ok(1));
    assert!(slot.send(2).same_channel(&refused.try_reserve_owned().unwrap().release()));
    assert_eq!((receiver.try_recv(), receiver.free_slots()), (Ok(2), 2));
}

#[test]
fn a_waker_that_panics_loses_neither_the_message_nor_the_slot() {
    let (sender, receiver) = channel::bounded(1);
    let mut recv = waiting(receiver.recv()).with_waker(waker_running(|| panic!("boom")));
    assert_panics("boom", || now(sender.send(1)));
    assert_eq!((recv.ready(), sender.free_slots()), (Ok(1), 1));
}

#[test]
fn a_sink_frees_its_slot_when_closed_or_dropped_and_leaves_other_senders_open() {
    let (sender, receiver) = channel::bounded(2);
    let mut sinks = [sender.clone().into_sink(), sender.clone().into_sink()];
    assert_panics("poll_ready", || sinks[0].start_send_unpin(0));
    for sink in [0, 1, 1] {
        now(std::future::poll_fn(|cx| sinks[sink].poll_ready_unpin(cx))).unwrap();
    }
    assert!(sender.is_full());
    now(sinks[0].close()).unwrap();
    assert!(now(sinks[0].send(0)).is_err());
    drop(sinks);
    assert_eq!((sender.free_slots(), sender.sender_count()), (2, 1));

    let mut stream = receiver.into_stream();
    now(sender.into_sink().send(1)).unwrap();
    assert_eq!((now(stream.next()), stream.is_terminated()), (Some(1), false));
    assert_eq!((now(stream.next()), stream.is_terminated()), (None, true));
}
