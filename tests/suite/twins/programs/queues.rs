//! `mpsc` and `PollSender`.

use std::future::poll_fn;

use super::{Pool, Run, Step, compared, start_with};

compared!(bounded, unbounded, poll_sender);

/// The steps that both kinds of channel have, from 0 to 15.
macro_rules! common_step {
    ($run:ident, $step:expr, $n:ident, $senders:ident, $weak:ident, $receiver:ident) => {{
        match $step {
            0 => $senders.add($senders.with($n, |sender| sender.clone())),
            1 if $n % 2 == 0 => drop($senders.take($n / 2)),
            1 => drop($weak.take($n / 2)),
            2 if $n % 2 == 0 => $weak.add($senders.with($n, |sender| sender.downgrade())),
            2 => $senders.add($weak.with($n, |weak| weak.clone().upgrade()).flatten()),
            3 if $n % 8 == 0 => $run.see($receiver.with(0, |receiver| receiver.close())),
            3 if $n % 16 == 1 => drop($receiver.take(0)),
            3 => start_with!($run, $senders[$n], |sender| sender.closed().await),
            4 => $run.see($receiver.with(0, |receiver| receiver.try_recv())),
            5 if $n % 2 == 0 => start_with!($run, $receiver[0], |receiver| receiver.recv().await),
            5 => start_with!($run, $receiver[0], |receiver| poll_fn(|cx| receiver.poll_recv(cx))
                .await),
            6 => start_with!($run, $receiver[0], |receiver| {
                let mut batch = vec![0];
                let count = match $n % 2 {
                    0 => receiver.recv_many(&mut batch, $n % 5).await,
                    _ => poll_fn(|cx| receiver.poll_recv_many(cx, &mut batch, $n % 5)).await,
                };
                (count, batch)
            }),
            _ => $run.drive($n),
        }
        $run.see($senders.with($n, |tx| (tx.is_closed(), tx.strong_count(), tx.weak_count())));
        $run.see($weak.with($n, |weak| (weak.strong_count(), weak.weak_count())));
        $run.see($receiver.with(0, |rx| {
            (
                rx.len(),
                rx.is_empty(),
                rx.is_closed(),
                rx.sender_strong_count(),
                rx.sender_weak_count(),
            )
        }));
    }};
}

twice!(
    use sync::mpsc;

    pub fn bounded(capacity: usize, steps: &[Step]) -> Vec<String> {
        let (sender, receiver) = mpsc::channel::<usize>(capacity);
        let weak = Pool::of([sender.downgrade()]);
        let (senders, receiver) = (Pool::of(vec![sender; 4]), Pool::of([receiver]));
        let permits: &Pool<mpsc::OwnedPermit<usize>> = &Pool::of([]);
        let (mut run, most_slots) = (Run::default(), [1, 4][steps.len() % 2]);
        for &(step, n) in steps {
            let send_some = move |slots: mpsc::PermitIterator<'_, usize>| {
                slots.take(n % 3).for_each(|slot| slot.send(n))
            };
            match step % 24 {
                16 => run.see(senders.with(n, |sender| sender.try_send(n))),
                17 | 18 => start_with!(run, senders[n], |sender| sender.send(n).await),
                19 if n % 2 == 0 => {
                    run.see(senders.with(n, |sender| sender.try_reserve().map(|slot| slot.send(n))))
                }
                19 => start_with!(run, senders[n], |sender| sender.reserve().await.map(drop)),
                20 if n % 2 == 0 => {
                    run.see(senders.with(n, |sender| sender.try_reserve_many(n % 5).map(send_some)))
                }
                20 => start_with!(run, senders[n], |sender| sender
                    .reserve_many(n / 2 % (most_slots + 1))
                    .await
                    .map(send_some)),
                21 => run.see(senders.with(n, |sender| {
                    sender.clone().try_reserve_owned().map(|slot| permits.add(slot))
                })),
                22 => start_with!(run, senders[n], |sender| {
                    sender.clone().reserve_owned().await.map(|slot| permits.add(slot))
                }),
                // Once the receiver has gone, tokio keeps such a message and its slot.
                23 if n % 2 == 0 && receiver.lend(0).is_some() => {
                    senders.add(permits.take(n).map(|slot| slot.send(n)))
                }
                23 => drop(permits.take(n)),
                step => common_step!(run, step, n, senders, weak, receiver),
            }
            // After a close, a waiter for several slots counts with all of them, and in tokio with those that it had.
            let free = |free, is_closed: bool| (most_slots == 1 || !is_closed).then_some(free);
            run.see(senders.with(n, |tx| (free(tx.capacity(), tx.is_closed()), tx.max_capacity())));
            run.see(
                receiver.with(0, |rx| (free(rx.capacity(), rx.is_closed()), rx.max_capacity())),
            );
        }
        run.log
    }

    pub fn unbounded(burst: usize, steps: &[Step]) -> Vec<String> {
        let (sender, receiver) = mpsc::unbounded_channel::<usize>();
        let weak = Pool::of([sender.downgrade()]);
        let (senders, receiver) = (Pool::of(vec![sender; 2]), Pool::of([receiver]));
        let mut run = Run::default();
        for &(step, n) in steps {
            match step % 18 {
                16.. => (n..n + burst * burst)
                    .for_each(|n| run.see(senders.with(n, |sender| sender.send(n)))),
                step => common_step!(run, step, n, senders, weak, receiver),
            }
        }
        run.log
    }

    pub fn poll_sender(capacity: usize, steps: &[Step]) -> Vec<String> {
        let (sender, mut receiver) = mpsc::channel::<usize>(capacity);
        let sinks = Pool::of(vec![sync::PollSender::new(sender); 4]);
        let mut run = Run::default();
        for &(step, n) in steps {
            match step % 16 {
                0 => sinks.add(sinks.with(n, |sink| sink.clone())),
                1 if n % 2 == 0 => drop(sinks.take(n / 2)),
                1 => run.see(sinks.with(n, |sink| sink.close())),
                2 => run.see(sinks.with(n, |sink| sink.abort_send())),
                3 if n % 8 == 0 => receiver.close(),
                3 | 4 => run.see(receiver.try_recv()),
                5 => start_with!(run, sinks[n], |sink| poll_fn(|cx| sink.poll_reserve(cx)).await),
                6 | 7 => start_with!(run, sinks[n], |sink| {
                    let reserved = poll_fn(|cx| sink.poll_reserve(cx)).await;
                    (reserved, sink.send_item(n).map_err(|error| error.into_inner()))
                }),
                _ => run.drive(n),
            }
            run.see(sinks.with(n, |sink| (sink.is_closed(), sink.get_ref().is_some())));
            run.see((receiver.capacity(), receiver.is_closed()));
        }
        run.log
    }
);
