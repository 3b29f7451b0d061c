//! Messages from the interrupt handler, on a board that has `Arc`.

use baton_sync::SetOnce;
use baton_sync::channel::{self, Sender};
use embedded_alloc::LlffHeap;

#[global_allocator]
static HEAP: LlffHeap = LlffHeap::empty();
static SENDER: SetOnce<Sender<usize>> = SetOnce::new();

/// Returns a future that receives the numbers from 1 to `last`, in order.
pub fn open(last: usize) -> impl Future<Output = ()> {
    // SAFETY: this runs once, before anything allocates.
    unsafe {
        embedded_alloc::init!(HEAP, 2_048);
    }
    let (sender, receiver) = channel::preallocated(16);
    SENDER.set(sender).unwrap();
    async move {
        for number in 1..=last {
            assert_eq!(receiver.recv().await, Ok(number));
        }
    }
}

pub fn send(number: usize) {
    SENDER.get().unwrap().try_send(number).unwrap();
}
