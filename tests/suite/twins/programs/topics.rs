//! `watch` and `broadcast`.

use std::sync::Arc;

use super::{Pool, Run, Step, compared, start_with};

compared!(watch, broadcast);

twice!(
    pub fn watch(_: usize, steps: &[Step]) -> Vec<String> {
        let (sender, receiver) = sync::watch::channel(0);
        let (senders, receivers) = (Pool::of(vec![sender; 2]), Pool::of(vec![receiver; 2]));
        let read = |value: sync::watch::Ref<'_, usize>| (*value, value.has_changed());
        let mut run = Run::default();
        for &(step, n) in steps {
            match step % 24 {
                0 => senders.add(senders.with(n, |sender| sender.clone())),
                1 => drop(senders.take(n)),
                2 if n % 2 == 0 => receivers.add(senders.with(n, |sender| sender.subscribe())),
                2 => receivers.add(receivers.with(n, |receiver| receiver.clone())),
                3 => drop(receivers.take(n)),
                4 => run.see(senders.with(n, |sender| sender.send(n))),
                5 if n % 2 == 0 => run.see(senders.with(n, |sender| sender.send_replace(n))),
                5 => run.see(senders.with(n, |sender| sender.send_modify(|value| *value += 1))),
                6 => run.see(
                    senders.with(n, |sender| sender.send_if_modified(|value| *value % 2 == 0)),
                ),
                7 => start_with!(run, senders[n], |sender| sender.closed().await),
                8 | 9 => start_with!(run, receivers[n], |receiver| receiver.changed().await),
                10 => start_with!(run, receivers[n], |receiver| {
                    let mut tried = Vec::new();
                    let found =
                        receiver.wait_for(|&value| (tried.push(value), value % 3 == n % 3).1).await;
                    (found.map(read), tried)
                }),
                11 => run.see(receivers.with(n, |receiver| read(receiver.borrow_and_update()))),
                12 if n % 2 == 0 => run.see(receivers.with(n, |receiver| receiver.mark_changed())),
                12 => run.see(receivers.with(n, |receiver| receiver.mark_unchanged())),
                _ => run.drive(n),
            }
            run.see(senders.with(n, |tx| {
                (read(tx.borrow()), tx.is_closed(), tx.sender_count(), tx.receiver_count())
            }));
            run.see(receivers.with(n, |rx| (read(rx.borrow()), rx.has_changed(), rx.is_closed())));
        }
        run.log
    }

    /// The `Arc` counts the values that have not been dropped.
    pub fn broadcast(capacity: usize, steps: &[Step]) -> Vec<String> {
        let ((sender, receiver), live) = (sync::broadcast::channel(capacity), Arc::new(()));
        // A weak sender keeps the slots, so that only the rules for values drop them.
        let (_slots, weak) = (sender.downgrade(), Pool::of([sender.downgrade()]));
        let (senders, receivers) = (Pool::of(vec![sender; 2]), Pool::of([receiver]));
        let mut run = Run::default();
        for &(step, n) in steps {
            match step % 24 {
                0 if n % 2 == 0 => senders.add(senders.with(n, |sender| sender.clone())),
                0 => senders.add(weak.with(n, |weak| weak.clone().upgrade()).flatten()),
                1 => drop(senders.take(n)),
                2 if n % 2 == 0 => weak.add(senders.with(n, |sender| sender.downgrade())),
                2 => drop(weak.take(n)),
                3 => receivers.add(senders.with(n, |sender| sender.subscribe())),
                4 => receivers.add(receivers.with(n, |receiver| receiver.resubscribe())),
                5 => drop(receivers.take(n)),
                6..11 => run.see(senders.with(n, |sender| sender.send((n, Arc::clone(&live))))),
                11 => start_with!(run, senders[n], |sender| sender.closed().await),
                12 | 13 => run.see(receivers.with(n, |receiver| receiver.try_recv())),
                14 | 15 => start_with!(run, receivers[n], |receiver| receiver.recv().await),
                _ => run.drive(n),
            }
            run.see(senders.with(n, |tx| {
                (tx.len(), tx.is_empty(), tx.receiver_count(), tx.strong_count(), tx.weak_count())
            }));
            run.see((
                weak.with(n, |weak| (weak.strong_count(), weak.weak_count())),
                Arc::strong_count(&live),
            ));
            run.see(receivers.with(n, |rx| {
                (
                    rx.len(),
                    rx.is_empty(),
                    rx.is_closed(),
                    rx.sender_strong_count(),
                    rx.sender_weak_count(),
                )
            }));
        }
        run.log
    }
);
