//! A busy service on the real clock, which is why it runs only when asked for.

use std::sync::Arc;
use std::time::{Duration, Instant};

use baton_sync::diagnostics::{Cause, stalls, watch_hangs};
use baton_sync::*;
use futures::future::{FutureExt, pending};
use tokio::time::{sleep, timeout};

use crate::take_turn;

const THRESHOLD: Duration = Duration::from_millis(500);
const HEALTHY_FOR: Duration = Duration::from_secs(60);
const WORK: Duration = Duration::from_millis(5);

/// Has that many tasks do `work` over and over.
fn keep_doing<S: Send + Sync + 'static, F: Future + Send + 'static>(
    tasks: usize,
    shared: S,
    work: fn(Arc<S>) -> F,
) {
    for shared in std::iter::repeat_n(Arc::new(shared), tasks) {
        tokio::spawn(async move {
            loop {
                work(Arc::clone(&shared)).await;
            }
        });
    }
}

fn start_healthy_load() {
    keep_doing(2_000, Semaphore::new(4), |pool| async move {
        let _connection = pool.acquire().await;
        sleep(WORK).await;
    });
    keep_doing(500, Semaphore::new(2), |pool| async move {
        if let Ok(_connection) = timeout(20 * WORK, pool.acquire()).await {
            sleep(WORK).await;
        }
    });
    keep_doing(300, RwLock::new(()), |lock| async move {
        drop(lock.read().await);
        let _guard = lock.write().await;
        sleep(WORK).await;
    });
    keep_doing(8, KeyedMutex::new(), |locks| async move {
        let _guard = locks.lock(&fastrand::u8(..3)).await;
        tokio::task::yield_now().await;
    });
    let api = Throttle::builder().max_concurrent(2).rate(Rate::new(5, 4 * THRESHOLD));
    keep_doing(50, api.build().unwrap(), |api| async move { api.run_with(|| sleep(WORK)).await });

    let (requests, mut inbox) = mpsc::channel::<oneshot::Sender<()>>(4);
    keep_doing(400, requests, |requests| async move {
        let (reply, answer) = oneshot::channel();
        (requests.send(reply).await, answer.await)
    });
    tokio::spawn(async move {
        while let Some(reply) = inbox.recv().await {
            sleep(WORK).await;
            _ = reply.send(());
        }
    });

    // A pipeline with a message now and then, whose workers reserve before they read.
    let ((source, input), (output, results)) = (channel::bounded(1), channel::bounded(2));
    keep_doing(
        1,
        source,
        |source| async move { (sleep(3 * THRESHOLD).await, source.send(()).await) },
    );
    keep_doing(4, (input, output), |stage| async move {
        let slot = stage.1.reserve().await;
        slot.ok().zip(stage.0.recv().await.ok()).map(|(slot, message)| slot.send(message))
    });
    keep_doing(4, results, |results| async move { results.recv().await });
    keep_doing(4, Notify::new(), |shutdown| async move { shutdown.notified().await });
}

async fn hang(which: usize) {
    let (mutex, pool, group) = (Mutex::new(()), Semaphore::new(1), WaitGroup::new());
    let limits = || Throttle::builder().max_concurrent(1);
    let (api, keys) = (limits().max_wait(THRESHOLD / 3), KeyedThrottle::builder(limits()));
    let (api, keys, cell) = (api.build().unwrap(), keys.build().unwrap(), OnceCell::<()>::new());
    let (sender, _receiver) = mpsc::channel(1);
    let _leaked = (mutex.try_lock(), pool.try_acquire(), group.clone(), sender.try_send(()));
    let _leaked = (api.try_acquire(), keys.try_acquire(&0));
    loop {
        match which {
            0 => drop(mutex.lock().await),
            1 => drop(pool.acquire_timeout(THRESHOLD / 3).await),
            2 => drop(pool.acquire_timeout(3 * THRESHOLD / 2).await),
            3 => return group.wait().await,
            4 => _ = Barrier::new(2).wait().await,
            5 => drop(api.acquire().await),
            6 => drop(keys.acquire(&0).await),
            7 => _ = sender.send_timeout((), THRESHOLD / 3).await,
            _ => _ = futures::join!(cell.get_or_init(pending), cell.get_or_init(pending)),
        }
    }
}

#[test]
#[ignore = "it takes over a minute, and needs a machine that is not overloaded"]
fn a_healthy_service_raises_no_alarm_and_each_planted_hang_raises_one_in_time() {
    let (_turn, (sender, reports)) = (take_turn(), std::sync::mpsc::channel());
    let watcher = watch_hangs(THRESHOLD, move |stall| sender.send(stall).unwrap());
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.block_on(async { start_healthy_load() });
    if let Ok(stall) = reports.recv_timeout(HEALTHY_FOR) {
        panic!("a false alarm: {stall}");
    }
    let causes = Vec::from_iter(stalls(THRESHOLD).iter().map(|stall| stall.cause()));
    assert!(causes.contains(&Some(Cause::Backlog)) && causes.contains(&Some(Cause::Idle)));

    for which in 0..9 {
        let (start, task) = (Instant::now(), runtime.spawn(hang(which).boxed()));
        let stall = reports.recv_timeout(2 * THRESHOLD).unwrap_or_else(|_| panic!("hang {which}"));
        println!("after {:.0?}: {stall}", start.elapsed());
        assert!(reports.recv_timeout(5 * THRESHOLD).is_err(), "hang {which} was reported twice");
        task.abort();
    }
    watcher.stop();
}
