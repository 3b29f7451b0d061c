use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use baton_sync::channel::{Receiver, Sender, bounded, preallocated};
use loom::sync::atomic::AtomicBool;
use loom::{model, thread};

use crate::{Tracked, block_on, queued, spawn};

fn drain<T>(receiver: &Receiver<T>) -> Vec<T> {
    std::iter::from_fn(|| block_on(receiver.recv()).ok()).collect()
}

#[test]
fn sends_against_receives_and_the_last_senders_drop() {
    model(|| {
        let (sender, receiver) = bounded(1);
        let producers = [sender.clone(), sender].map(|sender| {
            thread::spawn(move || {
                let message = Box::new(Tracked::default());
                message.bump();
                block_on(sender.send(message)).unwrap();
            })
        });
        assert_eq!(drain(&receiver).iter().map(|message| message.get()).sum::<usize>(), 2);
        producers.into_iter().for_each(|producer| producer.join().unwrap());
    });
}

#[test]
fn a_cancelled_recv_against_the_hand_off() {
    model(|| {
        let (sender, receiver) = bounded(1);
        let [cancelled, next] = [(); 2].map(|()| queued(receiver.recv()));
        let producer = thread::spawn(move || sender.try_send(1).unwrap());
        drop(cancelled);
        assert_eq!(block_on(next), Ok(1));
        producer.join().unwrap();
    });
}

#[test]
fn a_cancelled_send_against_the_hand_off() {
    model(|| {
        let (sender, receiver) = bounded(1);
        sender.try_send(0).unwrap();
        let [cancelled, next] = [1, 2].map(|message| queued(sender.send(message)));
        let consumer = thread::spawn(move || drain(&receiver));
        drop(cancelled);
        block_on(next).unwrap();
        drop(sender);
        assert_eq!(consumer.join().unwrap(), [0, 2]);
    });
}

#[test]
fn a_cancelled_reservation_of_several_slots_against_their_release() {
    model(|| {
        let (sender, receiver) = bounded(2);
        [0, 1].into_iter().for_each(|message| sender.try_send(message).unwrap());
        let (cancelled, next) = (queued(sender.reserve_many(2)), queued(sender.send(2)));
        let consumer =
            thread::spawn(move || ([(); 3].map(|()| block_on(receiver.recv())), receiver));
        drop(cancelled);
        block_on(next).unwrap();
        let (received, _receiver) = consumer.join().unwrap();
        assert_eq!((received, sender.capacity()), ([Ok(0), Ok(1), Ok(2)], 2));
    });
}

#[test]
fn a_close_against_a_send_and_a_reservation() {
    model(|| {
        let (sender, receiver) = bounded(1);
        let other = sender.clone();
        let sends = thread::spawn(move || (block_on(sender.send(1)).is_ok(), sender));
        let reserves = thread::spawn(move || {
            (block_on(other.reserve()).map(|slot| slot.send(2)).is_ok(), other)
        });
        receiver.close();
        let received = drain(&receiver);
        assert_eq!(received.contains(&1), sends.join().unwrap().0);
        assert_eq!(received.contains(&2), reserves.join().unwrap().0);
    });
}

#[test]
fn a_returned_reservation_against_a_close_and_a_sleeping_receiver() {
    model(|| {
        let (sender, receiver) = bounded::<()>(1);
        let slot = sender.clone().try_reserve_owned().unwrap();
        let returns = thread::spawn(move || slot.release());
        let closes = thread::spawn(move || (sender.close(), sender));
        block_on(receiver.closed());
        assert!(drain(&receiver).is_empty());
        drop((returns.join().unwrap(), closes.join().unwrap()));
    });
}

#[test]
fn the_last_receivers_drop_against_a_send_and_a_reservation() {
    model(|| {
        let (sender, receiver) = bounded(1);
        let message = Arc::new(());
        let (slot, reserved) = (sender.clone().try_reserve_owned().unwrap(), Arc::clone(&message));
        let fills = thread::spawn(move || slot.send(reserved));
        let leaves = thread::spawn(move || drop(receiver));
        assert!(block_on(sender.send(Arc::clone(&message))).is_err());
        fills.join().unwrap();
        leaves.join().unwrap();
        assert_eq!(Arc::strong_count(&message), 1);
    });
}

fn tracked(bumps: usize) -> Box<Tracked> {
    let message = Box::<Tracked>::default();
    (0..bumps).for_each(|_| message.bump());
    message
}

#[test]
fn the_two_ends_go_round_the_ring_without_the_lock() {
    model(|| {
        let (sender, receiver) = preallocated(2);
        let producer = thread::spawn(move || {
            (Vec::from_iter((1..=3).filter(|&n| sender.try_send(tracked(n)).is_ok())), sender)
        });
        let mut received = Vec::from_iter((0..2).filter_map(|_| receiver.try_recv().ok()));
        let (sent, _) = producer.join().unwrap();
        received.extend(drain(&receiver));
        assert!(sent.starts_with(&[1, 2]));
        assert!(received.iter().map(|message| message.get()).eq(sent));
    });
}

#[test]
fn the_ring_grows_freezes_and_thaws_under_a_receiver() {
    // Three messages make many steps: a third preemption takes this from half a minute to twenty minutes.
    let mut model = loom::model::Builder::new();
    model.preemption_bound = model.preemption_bound.map(|bound| bound.min(2));
    model.check(|| {
        let (sender, receiver) = bounded(2);
        let producer = thread::spawn(move || {
            (1..=3).for_each(|n| block_on(sender.send(tracked(n))).unwrap());
        });
        assert!(drain(&receiver).iter().map(|message| message.get()).eq(1..=3));
        producer.join().unwrap();
    });
}

#[test]
fn two_senders_at_the_tail_against_a_receiver_that_freezes_it() {
    model(|| {
        let (sender, receiver) = preallocated(2);
        let producers = [sender.clone(), sender.clone()]
            .map(|sender| thread::spawn(move || (sender.try_send(tracked(1)).unwrap(), sender).1));
        assert_eq!(block_on(receiver.recv()).unwrap().get(), 1);
        let _senders = producers.map(|producer| producer.join().unwrap());
        assert_eq!((receiver.len(), sender.free_slots()), (1, 1));
    });
}

#[test]
fn two_receivers_at_the_head_against_a_sender_that_waits() {
    model(|| {
        let (sender, receiver) = preallocated(2);
        (1..=2).for_each(|n| sender.try_send(tracked(n)).unwrap());
        let other = receiver.clone();
        let one = thread::spawn(move || (block_on(other.recv()).unwrap().get(), other));
        let many = thread::spawn(move || {
            let mut batch = Vec::new();
            block_on(receiver.recv_many(&mut batch, 2));
            (batch.iter().map(|message| message.get()).sum::<usize>(), receiver)
        });
        block_on(sender.send(tracked(4))).unwrap();
        let [(one, receiver), (many, _other)] = [one, many].map(|thread| thread.join().unwrap());
        assert_eq!(one + many + receiver.try_recv().map_or(0, |left| left.get()), 7);
    });
}

#[test]
fn a_send_and_a_reservation_without_the_lock_against_the_last_receivers_drop() {
    model(|| {
        let ((sender, receiver), message) = (preallocated(2), Arc::new(()));
        let copies = [Arc::clone(&message), Arc::clone(&message)];
        let producer = thread::spawn(move || {
            let ([first, second], slot) = (copies, sender.try_reserve());
            drop(sender.try_send(first));
            _ = slot.map(|slot| slot.send(second));
            sender
        });
        drop(receiver);
        let sender = producer.join().unwrap();
        assert_eq!((Arc::strong_count(&message), sender.free_slots()), (1, 2));
    });
}

/// One thread says that it is idle and then looks for work, and the other makes work and then looks whether it is idle.
#[test]
fn two_tries_at_opposite_ends_cannot_both_miss_the_other() {
    for is_full in [false, true] {
        model(move || {
            let shared = Arc::new((preallocated(1), AtomicBool::new(false)));
            let attempt = |(sender, receiver): &(Sender<()>, Receiver<()>), sends| match sends {
                true => sender.try_send(()).is_ok(),
                false => receiver.try_recv().is_ok(),
            };
            assert_eq!(attempt(&shared.0, is_full), is_full);
            let worker = spawn(&shared, move |(ends, is_idle)| {
                is_idle.store(true, Relaxed);
                attempt(ends, is_full)
            });
            assert!(attempt(&shared.0, !is_full));
            let would_wake_it = shared.1.load(Relaxed);
            assert!(worker.join().unwrap() || would_wake_it);
        });
    }
}

#[test]
fn a_sinks_flush_while_it_waits_against_a_receive() {
    use futures_sink::Sink;

    model(|| {
        let (sender, receiver) = bounded(1);
        sender.try_send(0).unwrap();
        let consumer = thread::spawn(move || (receiver.try_recv().unwrap(), receiver));
        let mut sink = Box::pin(sender.into_sink());
        let ready = std::future::poll_fn(|cx| {
            (sink.as_mut().poll_ready(cx), sink.as_mut().poll_flush(cx)).0
        });
        block_on(ready).unwrap();
        let (_, receiver) = consumer.join().unwrap();
        assert_eq!(receiver.free_slots(), 1);
    });
}
