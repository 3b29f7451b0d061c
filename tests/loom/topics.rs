use std::sync::Arc;

use baton_sync::broadcast::error::{RecvError, TryRecvError};
use baton_sync::{broadcast, watch};
use loom::{model, thread};

use crate::{Tracked, block_on, spawn};

#[test]
fn watched_sends_and_the_last_senders_drop_against_a_wait() {
    model(|| {
        let (sender, mut receiver) = watch::channel(0);
        let senders = [sender.clone(), sender]
            .map(|sender| thread::spawn(move || sender.send_modify(|value| *value += 1)));
        let mut last = 0;
        while block_on(receiver.changed()).is_ok() {
            let value = *receiver.borrow_and_update();
            assert!(std::mem::replace(&mut last, value) < value);
        }
        assert_eq!(last, 2);
        senders.into_iter().for_each(|sender| sender.join().unwrap());
    });
}

#[test]
fn a_change_or_a_close_carries_what_was_written_before_it() {
    for sends in [true, false] {
        model(move || {
            let ((sender, mut receiver), data) = (watch::channel(()), Arc::new(Tracked::default()));
            let sending = spawn(&data, move |data| {
                data.bump();
                sends.then(move || (sender.send(()), sender))
            });
            assert_eq!((block_on(receiver.changed()).is_ok(), data.get()), (sends, 1));
            sending.join().unwrap();
        });
    }
}

#[test]
fn the_last_receivers_drop_against_a_wait_for_it() {
    model(|| {
        let ((sender, receiver), data) =
            (broadcast::channel::<()>(1), Arc::new(Tracked::default()));
        let leaving = spawn(&data, move |data| (data.bump(), drop(receiver)));
        block_on(sender.closed());
        assert_eq!(data.get(), 1);
        leaving.join().unwrap();
    });
}

#[test]
fn a_broadcast_that_overwrites_and_closes_against_a_wait() {
    model(|| {
        let (sender, mut receiver) = broadcast::channel(1);
        let sending = thread::spawn(move || (0..2).for_each(|n| _ = sender.send(n)));
        let first = block_on(receiver.recv());
        assert!(receiver.len() <= 1 && [Ok(0), Err(RecvError::Lagged(1))].contains(&first));
        assert_eq!([(); 2].map(|()| block_on(receiver.recv())), [Ok(1), Err(RecvError::Closed)]);
        sending.join().unwrap();
    });
}

#[test]
fn a_try_against_the_last_value_and_the_close() {
    model(|| {
        let (sender, mut receiver) = broadcast::channel(1);
        let sending = thread::spawn(move || sender.send(()).is_ok());
        assert_ne!(receiver.try_recv(), Err(TryRecvError::Closed));
        assert!(sending.join().unwrap());
    });
}

/// Its clone writes to it, as that of a value that is not `Sync` may.
struct Exclusive(Box<Tracked>, Arc<()>);

impl Clone for Exclusive {
    fn clone(&self) -> Self {
        self.0.bump();
        Self(Tracked::written(), Arc::clone(&self.1))
    }
}

#[test]
fn readers_that_come_and_go_clone_one_at_a_time_and_the_last_drops_the_value() {
    model(|| {
        let ((sender, mut receiver), live) = (broadcast::channel(1), Arc::new(()));
        let sender = Arc::new(sender);
        let brief = spawn(&sender, |sender| drop(sender.subscribe().try_recv()));
        assert!(sender.send(Exclusive(Tracked::written(), Arc::clone(&live))).is_ok());
        assert!(receiver.try_recv().is_ok());
        brief.join().unwrap();
        assert_eq!((Arc::strong_count(&live), sender.len()), (1, 0));
    });
}

#[test]
fn a_look_at_the_other_side_sees_what_it_did_before() {
    type Ends = (Box<dyn FnOnce()>, Box<dyn Fn() -> bool>);
    for change in ["a send", "the sender's drop", "the receiver's drop"] {
        model(move || {
            let ((sender, receiver), data) = (watch::channel(()), Arc::new(Tracked::default()));
            let (act, has_acted): Ends = match change {
                "a send" => (
                    Box::new(move || std::mem::forget((sender.send(()), sender))),
                    Box::new(move || receiver.has_changed().unwrap()),
                ),
                "the sender's drop" => {
                    (Box::new(|| drop(sender)), Box::new(move || receiver.is_closed()))
                }
                _ => (Box::new(|| drop(receiver)), Box::new(move || sender.is_closed())),
            };
            let acting = spawn(&data, |data| (data.bump(), act()));
            thread::yield_now();
            assert!(!has_acted() || data.get() == 1);
            acting.join().unwrap();
        });
    }
}
