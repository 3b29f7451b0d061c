//! Several producers and consumers on two threads, with both sides cancelling at random.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use baton_sync::channel;
use futures::FutureExt;

use crate::support::{Executor, assert_each_once_in_order, give_up_after, watchdog};

const PRODUCERS: usize = 4;
const EACH: usize = 5_000;

type Id = (usize, usize);

/// Returns the ids of the accepted messages, and what each consumer received.
fn exchange<M: Send + 'static>(
    capacity: usize,
    make: fn(Id) -> M,
    id_of: fn(&M) -> Id,
) -> (Vec<Id>, Vec<Vec<Id>>) {
    let (sender, receiver) = channel::bounded(capacity);
    let producer = move |producer: usize| {
        let sender = sender.clone();
        async move {
            let (mut random, mut accepted) =
                (fastrand::Rng::with_seed(producer as u64), Vec::new());
            for id in (0..EACH).map(|serial| (producer, serial)) {
                // Cancelling drops the message, which may panic.
                let send =
                    AssertUnwindSafe(give_up_after(random.usize(..4), sender.send(make(id))));
                if let Ok(Some(sent)) = send.catch_unwind().await {
                    accepted.extend(sent.ok().map(|()| id));
                }
            }
            accepted
        }
    };
    let consumer = move |seed: usize| {
        let receiver = receiver.clone();
        async move {
            let (mut random, mut received) = (fastrand::Rng::with_seed(!seed as u64), Vec::new());
            loop {
                let (mut batch, limit) = (Vec::new(), random.usize(..3));
                let recv = async {
                    if limit > 0 {
                        receiver.recv_many(&mut batch, limit).await
                    } else {
                        receiver.recv().await.map_or(0, |message| (batch.push(message), 1).1)
                    }
                };
                if give_up_after(random.usize(1..4), recv).await == Some(0) {
                    return received;
                }
                for message in batch {
                    received.push(id_of(&message));
                    drop(catch_unwind(AssertUnwindSafe(|| drop(message))));
                }
            }
        }
    };
    let executor = Executor::Tokio;
    let (accepted, received) = executor.block_on(async {
        futures::join!(executor.spawn_each(PRODUCERS, producer), executor.spawn_each(3, consumer))
    });
    (accepted.concat(), received)
}

#[test]
fn accepted_messages_arrive_once_in_order_and_all_are_dropped_once_even_if_that_panics() {
    static DROPPED: Mutex<Vec<Id>> = Mutex::new(Vec::new());
    struct Message(Box<Id>);

    impl Drop for Message {
        fn drop(&mut self) {
            DROPPED.lock().unwrap().push(*self.0);
            if self.0.1 % 7 == 0 {
                // Unwinds without the panic hook's noise.
                resume_unwind(Box::new(()));
            }
        }
    }

    watchdog(|| {
        for capacity in [1, 8] {
            let (accepted, received) =
                exchange(capacity, |id| Message(Box::new(id)), |message| *message.0);
            assert!(!accepted.is_empty());
            assert_each_once_in_order(&received, accepted);
            let mut dropped = std::mem::take(&mut *DROPPED.lock().unwrap());
            dropped.sort_unstable();
            assert!(
                dropped
                    .into_iter()
                    .eq((0..PRODUCERS).flat_map(|id| (0..EACH).map(move |serial| (id, serial))))
            );
        }
    });
}

#[test]
fn zero_sized_messages_are_counted_and_dropped_once() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    struct Nothing;

    impl Drop for Nothing {
        fn drop(&mut self) {
            DROPS.fetch_add(1, SeqCst);
        }
    }

    watchdog(|| {
        let (accepted, received) = exchange(2, |_| Nothing, |_| (0, 0));
        assert_eq!(received.concat().len(), accepted.len());
        assert_eq!(DROPS.load(SeqCst), PRODUCERS * EACH);
    });
}
