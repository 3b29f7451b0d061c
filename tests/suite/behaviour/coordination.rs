use std::collections::VecDeque;
use std::pin::pin;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use baton_sync::broadcast::error::RecvError;
use baton_sync::wrappers::{ReceiverStream, WatchStream};
use baton_sync::{Notify, OnceCell, PollSender, SetOnce, broadcast, mpsc, oneshot, watch};
use futures::{StreamExt, stream};

use crate::support::{Executor, assert_each_once_in_order, give_up_after, yield_now};

on_every_executor!(
    an_actor_answers_each_client_through_cancelled_waits,
    an_unbounded_backlog_arrives_once_and_in_order,
    a_sink_feeds_a_stream,
    notified_consumers_empty_a_queue,
    one_initializer_wins_and_everyone_sees_its_value,
    watchers_only_go_forward_and_see_the_last_value,
    listeners_get_or_are_told_of_every_value,
);

const TASKS: usize = 6;
const EACH: usize = 300;

async fn an_actor_answers_each_client_through_cancelled_waits(executor: Executor) {
    let (requests, mut inbox) = mpsc::channel::<(usize, oneshot::Sender<usize>)>(2);
    let clients = executor.spawn_each(TASKS, move |client| {
        let requests = requests.clone();
        async move {
            for n in client..client + EACH {
                let (reply, mut answer) = oneshot::channel();
                drop(give_up_after(n % 2, requests.reserve()).await);
                requests.send((n, reply)).await.unwrap();
                match give_up_after(n % 3, &mut answer).await {
                    None if n % 5 == 0 => {}
                    None => assert_eq!(answer.await, Ok(2 * n)),
                    Some(answer) => assert_eq!(answer, Ok(2 * n)),
                }
            }
        }
    });
    let actor = executor.spawn(async move {
        let mut served = 0;
        loop {
            match give_up_after(served % 4, inbox.recv()).await {
                Some(Some((n, reply))) => (_, served) = (reply.send(2 * n), served + 1),
                Some(None) => return served,
                None => yield_now().await,
            }
        }
    });
    assert_eq!(futures::join!(clients, actor).1, TASKS * EACH);
}

async fn an_unbounded_backlog_arrives_once_and_in_order(executor: Executor) {
    const MESSAGES: usize = 10 * EACH;
    let (sender, mut receiver) = mpsc::unbounded_channel();
    let producers = executor.spawn_each(TASKS, move |producer| {
        let sender = sender.clone();
        async move {
            for serial in 0..MESSAGES {
                sender.send((producer, serial)).unwrap();
                if serial % 1_000 == 0 {
                    yield_now().await;
                }
            }
        }
    });
    let consumer = executor.spawn(async move {
        let mut received = Vec::new();
        while receiver.recv_many(&mut received, 7).await > 0 {
            received.extend(receiver.recv().await);
        }
        received
    });
    let sent = (0..TASKS).flat_map(|producer| (0..MESSAGES).map(move |serial| (producer, serial)));
    assert_each_once_in_order(&[futures::join!(producers, consumer).1], sent.collect());
}

async fn a_sink_feeds_a_stream(executor: Executor) {
    let (sender, receiver) = mpsc::channel(1);
    let feeds = executor.spawn(stream::iter(0..EACH).map(Ok).forward(PollSender::new(sender)));
    let received: Vec<_> = executor.spawn(ReceiverStream::new(receiver).collect()).await;
    assert!(feeds.await.is_ok() && received.into_iter().eq(0..EACH));
}

async fn notified_consumers_empty_a_queue(executor: Executor) {
    let shared = Arc::new((Mutex::new(VecDeque::new()), Notify::new()));
    let consumers = executor.spawn_each(TASKS, |_| {
        let shared = Arc::clone(&shared);
        async move {
            let mut taken = Vec::new();
            while taken.len() < EACH {
                let mut notified = pin!(shared.1.notified());
                notified.as_mut().enable();
                let item = shared.0.lock().unwrap().pop_front();
                match item {
                    Some(item) => taken.push(item),
                    None => notified.await,
                }
            }
            taken
        }
    });
    for serial in 0..TASKS * EACH {
        shared.0.lock().unwrap().push_back((0, serial));
        [Notify::notify_one, Notify::notify_last][serial % 2](&shared.1);
        yield_now().await;
    }
    // A consumer that finished may have used up a notification that another needs.
    shared.1.notify_waiters();
    assert_each_once_in_order(&consumers.await, (0..TASKS * EACH).map(|n| (0, n)).collect());
}

async fn one_initializer_wins_and_everyone_sees_its_value(executor: Executor) {
    for _ in 0..20 {
        let shared = Arc::new((OnceCell::new(), SetOnce::new(), AtomicUsize::new(0)));
        let seen = executor.spawn_each(TASKS, |task| {
            let shared = Arc::clone(&shared);
            async move {
                let (cell, announced, runs) = &*shared;
                give_up_after(task, cell.get_or_init(std::future::pending)).await;
                _ = cell.get_or_try_init(|| async { (yield_now().await, Err(())).1 }).await;
                let init = || async { (yield_now().await, runs.fetch_add(1, SeqCst), task).2 };
                if *cell.get_or_init(init).await == task {
                    announced.set(task).unwrap();
                }
                *announced.wait().await
            }
        });
        let seen = seen.await;
        assert_eq!((seen, shared.2.load(SeqCst)), (vec![*shared.0.get().unwrap(); TASKS], 1));
    }
}

async fn watchers_only_go_forward_and_see_the_last_value(executor: Executor) {
    let (sender, mut receiver) = watch::channel(0);
    let watchers =
        executor.spawn_each(TASKS, |_| WatchStream::new(receiver.clone()).collect::<Vec<_>>());
    let senders = executor.spawn_each(2, move |_| {
        let sender = sender.clone();
        async move {
            for _ in 0..EACH {
                sender.send_modify(|value| *value += 1);
                yield_now().await;
            }
        }
    });
    assert!(*receiver.wait_for(|&value| value >= EACH).await.unwrap() >= EACH);
    for seen in futures::join!(senders, watchers).1 {
        assert!(seen.is_sorted_by(|a, b| a < b) && seen.last() == Some(&(2 * EACH)));
    }
}

async fn listeners_get_or_are_told_of_every_value(executor: Executor) {
    let sender = broadcast::Sender::new(4);
    let listeners = executor.spawn_each(TASKS, |task| {
        let mut receiver = sender.subscribe();
        async move {
            let mut next = 0;
            loop {
                match give_up_after(task, receiver.recv()).await {
                    Some(Ok(value)) => next = (assert_eq!(value, next), value + 1).1,
                    Some(Err(RecvError::Lagged(missed))) => next += missed as usize,
                    Some(Err(RecvError::Closed)) => return next,
                    None => yield_now().await,
                }
            }
        }
    });
    for value in 0..EACH {
        assert_eq!(sender.send(value).ok(), Some(TASKS));
        if value % 7 < 2 {
            yield_now().await;
        }
    }
    drop(sender);
    assert_eq!(listeners.await, [EACH; TASKS]);
}
