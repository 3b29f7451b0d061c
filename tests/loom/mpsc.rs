use std::task::Poll;

use baton_sync::mpsc::{Receiver, channel, unbounded_channel};
use loom::{model, thread};

use crate::{Tracked, attempt, block_on, queued};

fn drain<T>(receiver: &mut Receiver<T>) -> Vec<T> {
    std::iter::from_fn(|| block_on(receiver.recv())).collect()
}

/// A channel whose ring has its slots and is not frozen, so that both ends skip the lock.
fn thawed<T: Default>(capacity: usize) -> (baton_sync::mpsc::Sender<T>, Receiver<T>) {
    let (sender, mut receiver) = channel(capacity + 1);
    (0..capacity).for_each(|_| assert!(sender.try_send(T::default()).is_ok()));
    (0..capacity).for_each(|_| assert!(receiver.try_recv().is_ok()));
    (sender, receiver)
}

#[test]
fn a_send_or_a_permit_against_the_receiver_leaving_and_changing_its_waker() {
    for reserves in [false, true] {
        model(move || {
            let (sender, mut receiver) = thawed(1);
            let sending = thread::spawn(move || match reserves {
                true => sender.try_reserve_owned().unwrap().send(Tracked::written()),
                false => (assert!(sender.try_send(Tracked::written()).is_ok()), sender).1,
            });
            let message = match attempt(receiver.recv()) {
                Poll::Ready(message) => message,
                Poll::Pending => block_on(receiver.recv()),
            };
            assert_eq!(message.unwrap().get(), 1);
            sending.join().unwrap();
        });
    }
}

#[test]
fn sends_that_wait_against_receives_and_the_last_senders_drop() {
    model(|| {
        let (sender, mut receiver) = channel(1);
        let sending = thread::spawn(move || (0..2).for_each(|n| block_on(sender.send(n)).unwrap()));
        assert_eq!(drain(&mut receiver), [0, 1]);
        sending.join().unwrap();
    });
}

#[test]
fn shrinking_against_a_send() {
    model(|| {
        let (sender, mut receiver) = unbounded_channel();
        (0..3).for_each(|n| sender.send(n).unwrap());
        (0..2).for_each(|n| assert_eq!(receiver.try_recv(), Ok(n)));
        let sending = thread::spawn(move || sender.send(3).map(|()| sender));
        (2..4).for_each(|n| assert_eq!(block_on(receiver.recv()), Some(n)));
        assert!(sending.join().unwrap().is_ok() && receiver.is_empty());
    });
}

#[test]
fn a_closed_channels_last_permit_or_grant_against_the_receivers_wait() {
    for sends in [false, true] {
        model(move || {
            let (sender, mut receiver) = channel(2);
            let [held, freed] = [(); 2].map(|()| sender.clone().try_reserve_owned().unwrap());
            let granted = queued(sender.clone().reserve_owned());
            drop(freed);
            receiver.close();
            let ending = thread::spawn(move || drop((sends.then(|| held.send(1)), granted)));
            assert_eq!(drain(&mut receiver).len(), usize::from(sends));
            ending.join().unwrap();
        });
    }
}

#[test]
fn the_length_and_the_capacity_against_both_ends() {
    model(|| {
        let (sender, mut receiver) = thawed::<u8>(1);
        let sending = thread::spawn(move || {
            sender.try_send(1).unwrap();
            assert!((1..=2).contains(&sender.capacity()));
            sender
        });
        let (before, received) = (receiver.len(), receiver.try_recv().is_ok());
        assert!(before <= usize::from(received) && receiver.len() <= usize::from(!received));
        sending.join().unwrap();
    });
}

#[test]
fn a_sender_that_sees_the_close_sees_what_came_before_it_and_cannot_send() {
    model(|| {
        let ((sender, mut receiver), data) =
            (thawed::<u8>(1), std::sync::Arc::new(Tracked::default()));
        let closing = crate::spawn(&data, move |data| (data.bump(), receiver.close(), receiver));
        assert!(!sender.is_closed() || (data.get() == 1 && sender.try_send(0).is_err()));
        closing.join().unwrap();
    });
}
