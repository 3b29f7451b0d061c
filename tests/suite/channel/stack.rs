//! Large messages on a small stack. It is unoptimized builds that can fail here.

use std::thread;
use std::time::Duration;

use baton_sync::channel::{self, Receiver};
use futures::StreamExt;
use futures::executor::block_on;

use crate::support::watchdog;

const SIZE: usize = 16 << 10;
type Message = [u8; SIZE];

/// Each gives the first byte of the message that it receives.
const RECEIVES: [fn(Receiver<Message>) -> u8; 4] = [
    |receiver| receiver.blocking_recv().unwrap()[0],
    |receiver| block_on(receiver.recv()).unwrap()[0],
    |receiver| block_on(receiver.recv_timeout(Duration::MAX)).unwrap()[0],
    |receiver| block_on(receiver.into_stream().next()).unwrap()[0],
];

#[test]
fn a_receive_that_waits_fits_in_32_times_its_message() {
    watchdog(|| {
        for receive in RECEIVES {
            let (sender, receiver) = channel::bounded(1);
            let small = thread::Builder::new().stack_size(32 * SIZE);
            let received = small.spawn(move || receive(receiver)).unwrap();
            // Nothing shows that it waits yet. If it does not, the test takes a shorter path and passes all the same.
            thread::sleep(Duration::from_millis(50));
            sender.try_send([7; SIZE]).unwrap();
            assert_eq!(received.join().unwrap(), 7);
        }
    });
}
