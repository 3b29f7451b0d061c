//! Which public types are `Send`, `Sync` and `Unpin`, and which are not. The compiler checks the table.

use std::cell::Cell;
use std::marker::PhantomPinned;
use std::rc::Rc;
use std::sync::Arc;

use baton_sync::future::*;
use baton_sync::generic::{RawMutex, RawRwLock};
use baton_sync::time::*;
use baton_sync::*;
use static_assertions::{assert_impl_all, assert_not_impl_any};

// The four kinds of data. None is `Unpin`, which no type here may depend on.
type Both = PhantomPinned;
type OnlySend = (Cell<u8>, PhantomPinned);
type OnlySync = (std::sync::MutexGuard<'static, u8>, PhantomPinned);
type Neither = (Rc<u8>, PhantomPinned);

macro_rules! has {
    ($type:ty: y $trait:path) => { assert_impl_all!($type: $trait); };
    ($type:ty: n $trait:path) => { assert_not_impl_any!($type: $trait); };
}

/// A row is a type, then `Send`, `Sync` and `Unpin`.
macro_rules! fixed {
    ($($type:ty: $send:tt $sync:tt $unpin:tt;)*) => {$(
        has!($type: $send Send);
        has!($type: $sync Sync);
        has!($type: $unpin Unpin);
        assert_impl_all!($type: std::fmt::Debug);
    )*};
}

/// A row is a type with data `T`, then `Send` and `Sync` for each of the four kinds of data, then `Unpin`.
macro_rules! by_data {
    ($($type:ty: $a:tt $b:tt, $c:tt $d:tt, $e:tt $f:tt, $g:tt $h:tt, $unpin:tt;)*) => {$(
        const _: () = { type T = Both; fixed!($type: $a $b $unpin;); };
        const _: () = { type T = OnlySend; fixed!($type: $c $d $unpin;); };
        const _: () = { type T = OnlySync; fixed!($type: $e $f $unpin;); };
        const _: () = { type T = Neither; fixed!($type: $g $h $unpin;); };
    )*};
}

fixed! {
    Semaphore:                  y y y;
    SemaphorePermit<'static>:   y y y;
    OwnedSemaphorePermit:       y y y;
    PollSemaphore:              y y y;
    Acquire<&'static Semaphore>: y y n;
    Acquire<Arc<Semaphore>>:    y y n;
    AcquireAll<'static>:        y y n;
    AcquireTimeout<'static>:    y y n;
    AcquireError:               y y y;
    TryAcquireError:            y y y;
    AcquireTimeoutError:        y y y;
    TryLockError:               y y y;
    RawMutex:                   y y y;
    RawRwLock:                  y y y;
    RwLockPolicy:               y y y;
    Condvar:                    y y y;
    Barrier:                    y y y;
    BarrierWait<'static>:       y y n;
    BarrierWaitResult:          y y y;
    WaitGroup:                  y y y;
    WaitGroupWait:              y y n;
    channel::RecvError:         y y y;
    channel::TryRecvError:      y y y;
    channel::RecvTimeoutError:  y y y;
    Throttle:                   y y y;
    ThrottlePermit:             y y y;
    ThrottleError:              y y y;
    Rate:                       y y y;
    throttle::ThrottleBuilder:  y y y;
    throttle::ConfigError:      y y y;
    throttle::Stats:            y y y;
    throttle::Refusals:         y y y;
    throttle::Limit:            y y y;
    throttle::Priority:         y y y;
    throttle::Seniority:        y y y;
    throttle::Request:          y y y;
    throttle::Acquire:          y y n;
    throttle::Idle:             y y n;
    ManualClock:                y y y;
    SystemClock:                y y y;
    Sleep:                      y y y;
    Elapsed:                    y y y;
}

by_data! {
    //                                              Both Send Sync Neither Unpin
    Mutex<T>:                                       y y, y y, n n, n n, n;
    MutexGuard<'static, T>:                         y y, y n, n n, n n, y;
    MappedMutexGuard<'static, T>:                   y y, y n, n y, n n, y;
    OwnedMutexGuard<T>:                             y y, y n, n n, n n, y;
    OwnedMappedMutexGuard<T, u8>:                   y y, y y, n n, n n, y;
    OwnedMappedMutexGuard<u8, T>:                   y y, y n, n y, n n, y;
    Lock<&'static Mutex<T>>:                        y y, y y, n n, n n, n;
    Lock<Arc<Mutex<T>>>:                            y y, y y, n n, n n, n;
    CondvarWait<'static, &'static Mutex<T>>:     y y, y n, n n, n n, n;
    CondvarWait<'static, Arc<Mutex<T>>>:         y y, y n, n n, n n, n;
    CondvarWaitWhile<'static, Arc<Mutex<T>>, fn(&mut T) -> bool>: y y, y n, n n, n n, n;

    RwLock<T>:                                      y y, y n, n n, n n, n;
    RwLockReadGuard<'static, T>:                    y y, n n, y y, n n, y;
    RwLockUpgradableReadGuard<'static, T>:          y y, n n, n n, n n, y;
    RwLockWriteGuard<'static, T>:                   y y, n n, n n, n n, y;
    RwLockMappedWriteGuard<'static, T>:             y y, y n, n y, n n, y;
    OwnedRwLockReadGuard<T, u8>:                    y y, n n, n n, n n, y;
    OwnedRwLockReadGuard<u8, T>:                    y y, n n, y y, n n, y;
    OwnedRwLockUpgradableReadGuard<T>:              y y, n n, n n, n n, y;
    OwnedRwLockWriteGuard<T>:                       y y, n n, n n, n n, y;
    OwnedRwLockMappedWriteGuard<T, u8>:             y y, n n, n n, n n, y;
    OwnedRwLockMappedWriteGuard<u8, T>:             y y, y n, n y, n n, y;
    Read<&'static RwLock<T>>:                       y y, n n, n n, n n, n;
    Read<Arc<RwLock<T>>>:                           y y, n n, n n, n n, n;
    UpgradableRead<&'static RwLock<T>>:             y y, n n, n n, n n, n;
    Write<&'static RwLock<T>>:                      y y, n n, n n, n n, n;
    Write<Arc<RwLock<T>>>:                          y y, n n, n n, n n, n;
    Upgrade<&'static RwLock<T>>:                 y y, n n, n n, n n, n;

    channel::Sender<T>:                             y y, y y, n n, n n, y;
    channel::WeakSender<T>:                         y y, y y, n n, n n, y;
    channel::Receiver<T>:                           y y, y y, n n, n n, y;
    channel::Permit<'static, T>:                    y y, y y, n n, n n, y;
    channel::PermitIterator<'static, T>:                    y y, y y, n n, n n, y;
    channel::OwnedPermit<T>:                        y y, y y, n n, n n, y;
    channel::SendSink<T>:                           y y, y y, n n, n n, y;
    channel::RecvStream<T>:                         y y, y y, n n, n n, y;
    channel::SendFuture<'static, T>:                y y, y n, n n, n n, n;
    channel::SendTimeout<'static, T>:               y y, y n, n n, n n, n;
    channel::Reserve<&'static channel::Sender<T>>: y y, y y, n n, n n, n;
    channel::ReserveMany<'static, T>: y y, y y, n n, n n, n;
    channel::Reserve<channel::Sender<T>>:        y y, y y, n n, n n, n;
    channel::Recv<'static, T>:                      y y, y y, n n, n n, n;
    channel::RecvMany<'static, T>:                  y y, y n, n n, n n, n;
    channel::RecvTimeout<'static, T>:               y y, y y, n n, n n, n;
    channel::Closed<'static, T>:                    y y, y y, n n, n n, n;
    channel::SendError<T>:                          y y, y n, n y, n n, n;
    channel::TrySendError<T>:                       y y, y n, n y, n n, n;
    channel::SendTimeoutError<T>:                   y y, y n, n y, n n, n;

    KeyedThrottle<T>:                               y y, n n, n n, n n, y;
    throttle::KeyedThrottleBuilder<T>:              y y, y n, n y, n n, n;
    throttle::Run<T>:                               y y, y n, n y, n n, n;
    throttle::RunWith<T, ()>:                       y y, y n, n y, n n, n;
    throttle::RunWith<(), T>:                       y y, y n, n y, n n, n;
    Timeout<SystemClock, T>:                        y y, y n, n y, n n, n;
}

#[cfg(feature = "tokio")]
fixed! { TokioClock: y y y; }

#[cfg(feature = "tower")]
fixed! {
    throttle::ThrottleLayer: y y y;
    throttle::ResponseFuture<axum::Router, axum::extract::Request>: y n n;
}

#[cfg(feature = "tower")]
by_data! { throttle::ThrottleService<T>: y y, y n, n y, n n, n; }

/// Types with lifetimes inside are where the compiler's proof of `Send` for an async block tends to give up.
#[test]
fn tasks_that_hold_guards_of_boxed_closures_are_send() {
    type Callback = Box<dyn Fn(&str) -> usize + Send + Sync>;
    let callback = || -> Callback { Box::new(str::len) };
    let (mutex, lock) = (Arc::new(Mutex::new(callback())), Arc::new(RwLock::new(callback())));
    let task: std::pin::Pin<Box<dyn Future<Output = usize> + Send>> = Box::pin(async move {
        let condvar = Condvar::new();
        let guard = condvar.wait_while(mutex.lock().await, |call| call("") > 0).await;
        let mapped = MutexGuard::map(guard, |call| &mut **call);
        drop(lock.upgradable_read().await.upgrade().await);
        let (read, owned) = (lock.read().await, Arc::clone(&lock).read_owned().await);
        std::future::ready(()).await;
        mapped("a") + read("b") + owned("c")
    });
    assert_eq!(crate::support::now(task), 3);
}

#[test]
fn tasks_that_join_futures_of_such_data_are_send() {
    let (sender, _receiver) = channel::bounded::<&'static str>(2);
    let (mutex, lock) = (Mutex::new("mutex"), RwLock::new("lock"));
    let task: std::pin::Pin<Box<dyn Future<Output = usize> + Send>> = Box::pin(async move {
        let (condvar, read) = (Condvar::new(), lock.upgradable_read().await);
        let (_, _, write) =
            futures::join!(sender.reserve(), sender.clone().reserve_owned(), read.upgrade());
        let (guard, ()) =
            futures::join!(condvar.wait(mutex.lock().await), async { condvar.notify_one() });
        write.len() + guard.len()
    });
    let mut task = crate::support::Manual::new(task);
    assert!(task.poll().is_pending());
    assert_eq!(task.woken(), 9);
}

fixed! {
    Drained<'static>: y y n;
}

by_data! {
    KeyedSemaphore<T>:                          y y, n n, n n, n n, y;
    KeyedSemaphorePermit<T>:                    y y, n n, n n, n n, y;
    KeyedAcquire<T>:                            y y, n n, n n, n n, n;
    KeyedMutex<T>:                              y y, n n, n n, n n, y;
    KeyedMutexGuard<T>:                         y y, n n, n n, n n, y;
    KeyedLock<T>:                               y y, n n, n n, n n, n;
    SingleFlight<T, u8>:                        y y, n n, n n, n n, y;
    SingleFlight<u8, T>:                        y y, n n, n n, n n, y;
    Flight<u8, T, fn(), ()>:                    y y, n n, n n, n n, n;
    Flight<u8, u8, T, T>:                       y y, y n, n y, n n, n;
}
