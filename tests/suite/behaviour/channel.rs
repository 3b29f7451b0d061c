use std::thread;
use std::time::Duration;

use baton_sync::channel::{self, Receiver, RecvTimeoutError, SendTimeoutError, Sender};
use futures::{SinkExt, StreamExt};

use super::in_background;
use crate::support::{Executor, assert_each_once_in_order, watchdog};

on_every_executor!(
    every_message_arrives_once_and_in_its_producers_order,
    a_stream_forwards_into_a_sink,
    futures_select_loses_no_message,
    timeouts_expire_and_give_the_message_back,
    closed_resolves_when_the_other_end_goes,
);

const EACH: usize = 500;

async fn produce(sender: Sender<(usize, usize)>, producer: usize) {
    for serial in 0..EACH {
        match serial % 3 {
            0 => sender.reserve().await.unwrap().send((producer, serial)),
            _ => sender.send((producer, serial)).await.unwrap(),
        }
    }
}

async fn consume<T>(receiver: Receiver<T>) -> Vec<T> {
    let mut received = Vec::new();
    while let Ok(message) = receiver.recv().await {
        received.push(message);
        receiver.recv_many(&mut received, 3).await;
    }
    received
}

fn all_from(producers: usize) -> Vec<(usize, usize)> {
    (0..producers).flat_map(|producer| (0..EACH).map(move |serial| (producer, serial))).collect()
}

async fn every_message_arrives_once_and_in_its_producers_order(executor: Executor) {
    for capacity in [1, 16] {
        let (sender, receiver) = channel::bounded(capacity);
        let producers = executor.spawn_each(4, move |id| produce(sender.clone(), id));
        let received = executor.spawn_each(3, move |_| consume(receiver.clone())).await;
        producers.await;
        assert_each_once_in_order(&received, all_from(4));
    }
}

async fn a_stream_forwards_into_a_sink(executor: Executor) {
    let ((input, from_input), (to_output, output)) = (channel::bounded(2), channel::bounded(2));
    let relay = executor.spawn(from_input.into_stream().map(Ok).forward(to_output.into_sink()));
    let collected = executor.spawn(output.into_stream().collect::<Vec<_>>());
    let mut input = input.into_sink();
    input.send_all(&mut futures::stream::iter(0..200).map(Ok)).await.unwrap();
    input.close().await.unwrap();
    relay.await.unwrap();
    assert_eq!(collected.await, Vec::from_iter(0..200));
}

async fn futures_select_loses_no_message(executor: Executor) {
    let ((left, from_left), (right, from_right)) = (channel::bounded(1), channel::bounded(1));
    let producers =
        [executor.spawn(produce(left.clone(), 0)), executor.spawn(produce(right.clone(), 1))];
    let (mut from_right, mut received) = (from_right.into_stream(), Vec::new());
    while received.len() < 2 * EACH {
        received.push(futures::select! {
            message = from_left.recv() => message.unwrap(),
            message = from_right.next() => message.unwrap(),
        });
    }
    futures::future::join_all(producers).await;
    assert_each_once_in_order(&[received], all_from(2));
}

async fn timeouts_expire_and_give_the_message_back(_: Executor) {
    let (sender, receiver) = channel::bounded(1);
    let moment = Duration::from_millis(1);
    assert_eq!(receiver.recv_timeout(moment).await, Err(RecvTimeoutError::Timeout));
    assert_eq!(sender.send_timeout(1, moment).await, Ok(()));
    assert_eq!(sender.send_timeout(2, moment).await, Err(SendTimeoutError::Timeout(2)));
    receiver.close();
    assert_eq!(sender.send_timeout(3, moment).await, Err(SendTimeoutError::Closed(3)));
    assert_eq!(receiver.recv_timeout(moment).await, Ok(1));
    assert_eq!(receiver.recv_timeout(moment).await, Err(RecvTimeoutError::Disconnected));
}

async fn closed_resolves_when_the_other_end_goes(executor: Executor) {
    let (sender, receiver) = channel::bounded::<()>(1);
    let dropper = executor.spawn(async move { drop(receiver) });
    sender.closed().await;
    assert!(sender.is_closed());
    dropper.await;
}

#[test]
fn tokios_select_and_timeout_lose_no_message() {
    watchdog(|| {
        Executor::Tokio.block_on(async {
            let ((left, from_left), (right, from_right)) =
                (channel::bounded(1), channel::bounded(1));
            assert!(
                tokio::time::timeout(Duration::from_millis(1), from_left.recv()).await.is_err()
            );
            let producers = [tokio::spawn(produce(left, 0)), tokio::spawn(produce(right, 1))];
            let mut received = Vec::new();
            loop {
                received.push(tokio::select! {
                    Ok(message) = from_left.recv() => message,
                    Ok(message) = from_right.recv() => message,
                    else => break,
                });
            }
            futures::future::try_join_all(producers).await.unwrap();
            assert_each_once_in_order(&[received], all_from(2));
        });
    });
}

#[test]
fn tokio_produces_async_std_consumes_and_plain_threads_join_in() {
    watchdog(|| {
        let (sender, receiver) = channel::bounded(4);
        let (blocking_sender, blocking_receiver) = (sender.clone(), receiver.clone());
        let producers = in_background(Executor::Tokio, 3, move |id| produce(sender.clone(), id));
        let consumers = in_background(Executor::AsyncStd, 3, move |_| consume(receiver.clone()));
        let plain = thread::spawn(move || {
            (0..EACH).try_for_each(|serial| blocking_sender.blocking_send((3, serial)))
        });
        let mut received =
            vec![std::iter::from_fn(|| blocking_receiver.blocking_recv().ok()).collect()];
        received.extend(consumers.join().unwrap());
        producers.join().unwrap();
        plain.join().unwrap().unwrap();
        assert_each_once_in_order(&received, all_from(4));
    });
}
