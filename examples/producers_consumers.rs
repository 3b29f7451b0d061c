//! The bounded buffer: four producers and three consumers around a channel with room for eight.

mod harness;

use baton_sync::channel;
use harness::{ensure, yield_now};

const PRODUCERS: usize = 4;
const EACH: usize = 250;

fn main() {
    harness::run(async |executor| {
        let (sender, receiver) = channel::bounded(8);

        let producers = executor.spawn_each(PRODUCERS, |producer| {
            let sender = sender.clone();
            async move {
                for item in producer * EACH..(producer + 1) * EACH {
                    sender.send(item).await.expect("the consumers outlive the producers");
                }
            }
        });
        // The channel closes when the last sender goes, so this one must not linger.
        drop(sender);

        let consumers = executor.spawn_each(3, |_| {
            let receiver = receiver.clone();
            async move {
                let mut items = Vec::new();
                while let Ok(item) = receiver.recv().await {
                    items.push(item);
                    yield_now().await;
                }
                items
            }
        });

        producers.await;
        let shares = consumers.await;
        println!(
            "{}: the consumers took {:?} items",
            executor.name(),
            Vec::from_iter(shares.iter().map(Vec::len))
        );
        let mut items = shares.concat();
        items.sort_unstable();
        ensure(items.into_iter().eq(0..PRODUCERS * EACH), "every item exactly once")
    });
}
