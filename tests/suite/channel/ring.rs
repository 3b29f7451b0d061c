//! The buffer as it wraps and grows, with nothing that freezes it but its own growth.

use std::collections::VecDeque;
use std::rc::Rc;

use baton_sync::channel;

use crate::support::now;

#[test]
fn messages_keep_their_order_and_the_capacity_is_exact_wherever_it_wraps_and_grows() {
    for seed in 0..if cfg!(miri) { 3 } else { 300 } {
        let mut random = fastrand::Rng::with_seed(seed);
        let (capacity, alive) = (random.usize(1..40), Rc::new(()));
        let (sender, receiver) = channel::bounded(capacity);
        let (mut queued, mut slots) = (VecDeque::new(), Vec::new());
        for id in 0..200 {
            let (message, free) = ((id, Rc::clone(&alive)), capacity - queued.len() - slots.len());
            match random.u8(..12) {
                0..6 => {
                    assert_eq!(sender.try_send(message).is_ok(), free > 0);
                    queued.extend((free > 0).then_some(id));
                }
                6..8 => assert_eq!(receiver.try_recv().ok().map(|got| got.0), queued.pop_front()),
                8 if !queued.is_empty() => {
                    let (mut batch, count) = (Vec::new(), queued.len().min(3));
                    assert_eq!(now(receiver.recv_many(&mut batch, 3)), count);
                    assert!(batch.iter().map(|got| got.0).eq(queued.drain(..count)));
                }
                9 => {
                    let reserved = sender.try_reserve_many(2);
                    assert_eq!(reserved.is_ok(), free >= 2);
                    slots.extend(reserved.into_iter().flatten());
                }
                10 => queued.extend(slots.pop().map(|slot| (slot.send(message), id).1)),
                _ => drop(slots.pop()),
            }
        }
        assert_eq!((receiver.len(), Rc::strong_count(&alive) - 1), (queued.len(), queued.len()));
        drop((slots, receiver));
        assert_eq!((Rc::strong_count(&alive), sender.free_slots()), (1, capacity));
    }
}
