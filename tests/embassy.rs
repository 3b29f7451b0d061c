//! The crate under embassy's executor, on the host. CI runs this without `std`, with each kind of internal lock.

#![cfg(not(baton_loom))]

use std::sync::mpsc;
use std::time::Duration;

use baton_sync::{Barrier, Condvar, Mutex, RwLock, Semaphore};
use embassy_executor::Executor;

const WORKERS: usize = 4;

static SEMAPHORE: Semaphore = Semaphore::new(2);
static START: Barrier = Barrier::new(WORKERS + 1);
static FINISHED: Mutex<usize> = Mutex::new(0);
static CHANGED: Condvar = Condvar::new();
static TOTAL: RwLock<usize> = RwLock::new(0);

#[embassy_executor::task(pool_size = WORKERS)]
async fn worker(amount: usize) {
    START.wait().await;
    let _permit = SEMAPHORE.acquire().await.unwrap();
    *TOTAL.write().await += amount;
    *FINISHED.lock().await += 1;
    CHANGED.notify_one();
}

#[embassy_executor::task]
async fn supervisor(report: mpsc::Sender<(usize, usize)>) {
    // While this is held, two workers wait for the lock and the other two for a permit.
    let reading = TOTAL.read().await;
    START.wait().await;
    let waiting = std::future::poll_fn(|cx| {
        cx.waker().wake_by_ref();
        if SEMAPHORE.waiters() == 2 {
            std::task::Poll::Ready(*reading)
        } else {
            std::task::Poll::Pending
        }
    });
    let before = waiting.await;
    drop(reading);
    drop(CHANGED.wait_while(FINISHED.lock().await, |finished| *finished < WORKERS).await);
    let after = *TOTAL.read().await;

    #[cfg(feature = "alloc")]
    let after = {
        let (sender, receiver) = baton_sync::channel::bounded(1);
        futures::join!(receiver.recv(), sender.send(after)).0.unwrap()
    };
    report.send((before, after)).unwrap();
}

#[test]
fn tasks_wait_and_are_woken() {
    let (report, result) = mpsc::channel();
    std::thread::spawn(|| {
        Box::leak(Box::new(Executor::new())).run(|spawner| {
            spawner.spawn(supervisor(report).unwrap());
            (1..=WORKERS).for_each(|amount| spawner.spawn(worker(amount).unwrap()));
        })
    });
    assert_eq!(result.recv_timeout(Duration::from_secs(60)), Ok((0, 10)));
}

/// Without `std` the wakes are finished by a destructor, while the panic unwinds.
#[test]
fn a_panicking_waker_stops_no_other_wake() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    use std::task::{Context, Wake, Waker};

    struct FirstPanics(AtomicUsize);

    impl Wake for FirstPanics {
        fn wake(self: Arc<Self>) {
            assert_ne!(self.0.fetch_add(1, SeqCst), 0, "the first wake panics");
        }
    }

    let (semaphore, wakes) = (Semaphore::new(0), Arc::new(FirstPanics(AtomicUsize::new(0))));
    let waker = Waker::from(Arc::clone(&wakes));
    let mut waiters = [(); 50].map(|()| Box::pin(semaphore.acquire()));
    assert!(
        waiters
            .iter_mut()
            .all(|waiter| waiter.as_mut().poll(&mut Context::from_waker(&waker)).is_pending())
    );
    assert!(std::panic::catch_unwind(|| semaphore.add_permits(50)).is_err());
    assert_eq!(wakes.0.load(SeqCst), 50);
}

/// With a critical section the ring is always frozen, so `mpsc` takes other paths than it does with `std`.
#[test]
fn signals_cells_and_queues_work_without_std() {
    use baton_sync::{Notify, OnceCell, SetOnce};

    let (report, result) = mpsc::channel();
    let test = async move {
        let (notify, cell, set) = (Notify::new(), OnceCell::new(), SetOnce::new());
        let init = || async { (notify.notified().await, *set.wait().await).1 };
        let give = async { (notify.notify_one(), set.set(3)) };
        let amount = *futures::join!(cell.get_or_init(init), give).0;
        #[cfg(feature = "alloc")]
        {
            use baton_sync::{mpsc, oneshot};

            let ((sender, mut receiver), (reply, answer)) = (mpsc::channel(1), oneshot::channel());
            let add_up = async move {
                let mut sum = 0;
                while let Some(n) = receiver.recv().await {
                    sum += n;
                }
                reply.send(sum)
            };
            let send = async move {
                for n in 1..=amount {
                    sender.send(n).await.unwrap();
                }
            };
            assert_eq!(futures::join!(answer, add_up, send).0, Ok(6));
        }
        report.send(amount)
    };
    std::thread::spawn(|| futures::executor::block_on(test));
    assert_eq!(result.recv_timeout(Duration::from_secs(60)), Ok(3));
}
