//! Futures that take or guard a closure can be joined and then spawned, though the closure borrows.
//!
//! To prove that a task is `Send`, the compiler forgets how its lifetimes relate. It then cannot prove a bound on a closure
//! that a `Future` impl states, and a join needs that impl for the type of the output that it keeps.

use baton_sync::{Condvar, KeyedThrottle, Mutex, MutexGuard, RwLock, RwLockReadGuard, Throttle};
use futures::future::join_all;
use futures::{StreamExt, join, stream, try_join};

use crate::support::now;

fn spawn<F: Future + Send + 'static>(task: F) -> F::Output {
    now(task)
}

async fn lookup(name: &str) -> usize {
    name.len()
}

fn throttle() -> Throttle {
    Throttle::builder().build().unwrap()
}

#[test]
fn run_with_under_try_join() {
    let hosts = KeyedThrottle::<u8>::builder(Throttle::builder()).build().unwrap();
    let name = String::from("host");
    let found = spawn(async move {
        try_join!(hosts.run_with(&1, || lookup(&name)), hosts.run_with(&2, || lookup("b")))
    });
    assert_eq!(found, Ok((4, 1)));
}

#[test]
fn run_with_under_join_all_and_buffered() {
    let (throttle, names) = (throttle(), ["a", "bc"].map(String::from));
    let found = spawn(async move {
        let joined = join_all(names.iter().map(|name| throttle.run_with(|| lookup(name)))).await;
        let names = &names;
        let calls = (0..2).map(|index| throttle.request().run_with(move || lookup(&names[index])));
        [joined, stream::iter(calls).buffered(2).collect().await]
    });
    assert_eq!(found, [[Ok(1), Ok(2)], [Ok(1), Ok(2)]]);
}

#[test]
fn wait_while_over_a_boxed_closure() {
    type Check = Box<dyn Fn() -> usize + Send + Sync>;
    let (mutex, condvar, least) = (Mutex::<Check>::new(Box::new(|| 7)), Condvar::new(), 3);
    let found = spawn(async move {
        let wait = condvar.wait_while(mutex.lock().await, |check| check() < least);
        join!(wait, lookup("a")).0()
    });
    assert_eq!(found, 7);
}

#[test]
fn tasks_that_join_and_map_guards_of_boxed_closures_are_send() {
    type Callback = Box<dyn Fn(&str) -> &str + Send + Sync>;
    let callback = || -> (Callback, &'static str) { (Box::new(str::trim), " a ") };
    let (mutex, lock) = (Mutex::new(callback()), RwLock::new(callback()));
    let lengths = spawn(async move {
        let (guard, read, again) = join!(mutex.lock(), lock.read(), lock.read());
        let call = MutexGuard::map(guard, |pair| &mut pair.0);
        let text = RwLockReadGuard::map(read, |pair| &pair.1);
        std::future::ready(()).await;
        [call(&text).len(), again.1.len()]
    });
    assert_eq!(lengths, [1, 3]);
}

#[cfg(feature = "tower")]
#[test]
fn a_service_that_is_a_closure() {
    use baton_sync::throttle::ThrottleLayer;
    use tower::{Layer, Service, ServiceExt};

    let (layer, name) = (ThrottleLayer::new(throttle()), String::from("host"));
    let found = spawn(async move {
        let name = &*name;
        let call = move |()| async move { Ok::<_, std::io::Error>(lookup(name).await) };
        let mut service = layer.layer(tower::service_fn(call));
        now(service.ready()).unwrap();
        join!(service.call(()), lookup("a")).0.unwrap()
    });
    assert_eq!(found, 4);
}

#[test]
fn initializers_predicates_and_receives_of_data_with_lifetimes() {
    use baton_sync::{Notify, OnceCell, broadcast, mpsc, watch};

    type Callback = std::sync::Arc<dyn Fn(&str) -> &str + Send + Sync>;
    let (cell, name) = (OnceCell::<(Callback, &'static str)>::new(), String::from("host"));
    let make = |_| -> (Callback, &'static str) { (std::sync::Arc::new(str::trim), " a ") };
    let (_watched, mut seen) = watch::channel(make(0));
    let ((queue, mut inbox), (everyone, mut listener)) = (mpsc::channel(2), broadcast::channel(1));
    assert!(everyone.send(make(0)).is_ok());
    let found = spawn(async move {
        let notify = Notify::new();
        notify.notify_one();
        let (made, tried, (), is_seen, heard, sent, _, received) = join!(
            cell.get_or_init(|| async { make(lookup(&name).await) }),
            cell.get_or_try_init(|| async { Err(lookup(&name).await) }),
            notify.notified(),
            async { seen.wait_for(|value| value.1 != name).await.is_ok() },
            listener.recv(),
            queue.send(make(0)),
            queue.reserve(),
            inbox.recv(),
        );
        assert!(is_seen && sent.is_ok());
        [made, tried.unwrap(), &heard.unwrap(), &received.unwrap()]
            .map(|(call, text)| call(text).len())
    });
    assert_eq!(found, [1; 4]);
}

#[test]
fn a_broadcast_of_what_is_clone_only_when_static() {
    trait Event: Send + Sync {}

    impl Event for () {}

    impl Clone for Box<dyn Event> {
        fn clone(&self) -> Self {
            Box::new(())
        }
    }

    let (sender, mut receiver) = baton_sync::broadcast::channel::<Box<dyn Event>>(1);
    assert!(sender.send(Box::new(())).is_ok());
    assert!(spawn(async move { join!(receiver.recv(), lookup("a")).0.is_ok() }));
}

#[test]
fn flights_and_keyed_locks_with_borrowed_captures() {
    use baton_sync::{KeyedMutex, SingleFlight};

    let (flights, locks) =
        (SingleFlight::<&'static str, (usize, &'static str)>::new(), KeyedMutex::new());
    let names = ["a", "bc"].map(String::from);
    let found = spawn(async move {
        let run = |index: usize| {
            let name = &names[index];
            flights.run(&"key", move || async move { (lookup(name).await, "") })
        };
        let (first, _guard) = join!(run(0), locks.lock(&"key"));
        [first, join_all((1..2).map(run)).await[0]].map(|result| result.0)
    });
    assert_eq!(found, [1, 2]);
}
