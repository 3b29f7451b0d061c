//! `Notify`, the cells and `oneshot`.

use std::sync::Arc;

use super::{Pool, Run, Step, compared, start_with};
use crate::support::{Manual, yield_now};

compared!(notify, once_cell, set_once, oneshot);

twice!(
    pub fn notify(_: usize, steps: &[Step]) -> Vec<String> {
        let notify = Arc::new(sync::Notify::new());
        let (mut run, held) = (Run::default(), Pool::of([]));
        for &(step, n) in steps {
            match step % 16 {
                0 => notify.notify_one(),
                1 => notify.notify_last(),
                2 if n % 2 == 0 => notify.notify_waiters(),
                3..6 => run.start(notify.notified()),
                6 => held.add(Manual::new(Arc::clone(&notify).notified_owned())),
                7 => run.see(held.with(n, |held| held.future.as_mut().enable())),
                8 => run.see(held.with(n, Manual::poll)),
                9 => drop(held.take(n)),
                _ => run.drive(n),
            }
        }
        run.log
    }

    pub fn once_cell(_: usize, steps: &[Step]) -> Vec<String> {
        let (cell, begun) = (sync::OnceCell::new(), &std::cell::Cell::new(0));
        let mut run = Run::default();
        for &(step, n) in steps {
            let init = move || async move {
                begun.set(n);
                yield_now().await;
                n
            };
            match step % 32 {
                0 if n % 4 == 0 => {
                    run.see(cell.set(n).map_err(|error| {
                        (error.is_already_init_err(), error.is_initializing_err())
                    }));
                }
                1 => run.start(cell.get_or_init(init)),
                2..10 => run.start(cell.get_or_try_init(move || async move { Err(init().await) })),
                _ => run.drive(n),
            }
            run.see((cell.get(), cell.initialized(), begun.get()));
        }
        run.log
    }

    pub fn set_once(_: usize, steps: &[Step]) -> Vec<String> {
        let cell = sync::SetOnce::new();
        let mut run = Run::default();
        for &(step, n) in steps {
            match step % 16 {
                0 => run.see(cell.set(n)),
                1..6 => run.start(cell.wait()),
                _ => run.drive(n),
            }
            run.see((cell.get(), cell.initialized()));
        }
        run.log
    }

    /// The `Arc` counts the values that have not been dropped.
    pub fn oneshot(_: usize, steps: &[Step]) -> Vec<String> {
        let (senders, receivers, live) = (Pool::of([]), Pool::of([]), Arc::new(()));
        let mut run = Run::default();
        for &(step, n) in steps {
            match step % 16 {
                0 | 1 => {
                    let (sender, receiver) = sync::oneshot::channel();
                    senders.add(sender);
                    receivers.add(receiver);
                }
                2 => run.see(senders.take(n).map(|sender| sender.send((n, Arc::clone(&live))))),
                3 if n % 2 == 0 => drop(senders.take(n / 2)),
                3 => drop(receivers.take(n / 2)),
                4 => start_with!(run, senders[n], |sender| sender.closed().await),
                5 => run.see(receivers.with(n, |receiver| receiver.close())),
                6 => run.see(receivers.with(n, |receiver| receiver.try_recv())),
                7 | 8 => {
                    start_with!(run, receivers[n], |receiver| match receiver.is_terminated() {
                        true => None,
                        false => Some(receiver.await),
                    })
                }
                _ => run.drive(n),
            }
            run.see((senders.with(n, |sender| sender.is_closed()), Arc::strong_count(&live)));
            run.see(receivers.with(n, |receiver| (receiver.is_empty(), receiver.is_terminated())));
        }
        run.log
    }
);
