//! Seeded random programs give the same results with our primitives and with tokio's.

mod queues;
mod signals;
mod topics;

use std::fmt::Debug;

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use proptest::prelude::any;

use crate::support::{Manual, for_sequences, pick};

/// Which operation, and a number that picks its handle or its amount.
type Step = (u8, usize);

/// What a program has seen, and the futures that it has made and not yet finished.
#[derive(Default)]
struct Run<'a> {
    log: Vec<String>,
    /// Each with whether it has been pending.
    futures: Vec<(Manual<LocalBoxFuture<'a, String>>, bool)>,
}

impl<'a> Run<'a> {
    fn see(&mut self, result: impl Debug) {
        self.log.push(format!("{result:?}"));
    }

    fn start(&mut self, future: impl Future<Output: Debug> + 'a) {
        self.futures
            .push((Manual::new(future.map(|output| format!("{output:?}")).boxed_local()), false));
    }

    /// Cancels a future, or more often polls one. One that completes after it was pending must have been woken.
    fn drive(&mut self, random: usize) {
        let Some((mut future, was_pending)) = pick(&mut self.futures, random / 5) else { return };
        if random % 5 > 0 {
            let (wakes, polled) = (future.wakes(), future.poll());
            assert!(
                polled.is_pending() || !was_pending || wakes > 0,
                "{polled:?} came with no wake"
            );
            self.futures.extend(polled.is_pending().then_some((future, true)));
            self.see(polled);
        }
    }
}

/// Each program takes a size from 1 to 4, and returns what it has seen.
fn compare(ours: fn(usize, &[Step]) -> Vec<String>, tokios: fn(usize, &[Step]) -> Vec<String>) {
    for_sequences(1..5usize, (any::<u8>(), 0..1_000usize), |size, steps| {
        assert_eq!(ours(size, &steps), tokios(size, &steps));
    });
}

/// Handles that a future can take for as long as it lives, since it needs one exclusively.
struct Pool<H>(std::cell::RefCell<Vec<H>>);

struct Lent<'a, H>(Option<H>, &'a Pool<H>);

impl<H> Pool<H> {
    fn of(handles: impl IntoIterator<Item = H>) -> Self {
        Self(Vec::from_iter(handles).into())
    }

    fn add(&self, handle: impl Into<Option<H>>) {
        self.0.borrow_mut().extend(handle.into());
    }

    fn take(&self, random: usize) -> Option<H> {
        pick(&mut self.0.borrow_mut(), random)
    }

    fn lend(&self, random: usize) -> Option<Lent<'_, H>> {
        Some(Lent(Some(self.take(random)?), self))
    }

    /// Uses a handle, if there is one.
    fn with<O>(&self, random: usize, call: impl FnOnce(&mut H) -> O) -> Option<O> {
        self.lend(random).map(|mut lent| call(lent.get()))
    }
}

impl<H> Lent<'_, H> {
    fn get(&mut self) -> &mut H {
        self.0.as_mut().unwrap()
    }
}

impl<H> Drop for Lent<'_, H> {
    fn drop(&mut self) {
        self.1.add(self.0.take());
    }
}

/// Starts a future that has a handle of the pool, if there is one.
macro_rules! start_with {
    ($run:ident, $pool:ident[$random:expr], |$handle:ident| $body:expr) => {
        if let Some(mut lent) = $pool.lend($random) {
            $run.start(async move {
                let $handle = lent.get();
                $body
            })
        }
    };
}
use start_with;

/// Makes a test of each program.
macro_rules! compared {
    ($($program:ident),*) => {$(
        #[test]
        fn $program() {
            super::compare(ours::$program, tokios::$program);
        }
    )*};
}
use compared;
