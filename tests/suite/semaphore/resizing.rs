//! The capacity, clamped requests and the drain.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Poll;

use baton_sync::{Mutex, RwLock, Semaphore, TryAcquireError};
use proptest::prelude::any;

use crate::support::{Manual, WakeLog, assert_panics, for_sequences, now, pick, waiting};

const MAX: usize = Semaphore::MAX_PERMITS;

#[derive(Clone, Copy)]
struct Request {
    id: usize,
    permits: i64,
    is_clamped: bool,
}

#[derive(Default)]
struct Model {
    capacity: i64,
    held: i64,
    is_closed: bool,
    queue: VecDeque<Request>,
    granted: Vec<(usize, i64)>,
    drains: Vec<usize>,
    woken: Vec<usize>,
}

impl Model {
    fn available(&self) -> i64 {
        if self.queue.is_empty() { (self.capacity - self.held).max(0) } else { 0 }
    }

    /// What the request would get, if that is free.
    fn fit(&self, request: Request) -> Option<i64> {
        let most = if request.is_clamped { self.capacity.max(1) } else { i64::MAX };
        Some(request.permits.min(most)).filter(|&permits| permits <= self.capacity - self.held)
    }

    fn try_acquire(&mut self, request: Request) -> Result<i64, TryAcquireError> {
        let permits = match request.permits {
            _ if self.is_closed => return Err(TryAcquireError::Closed),
            0 => Some(0),
            _ => self.fit(request).filter(|_| self.queue.is_empty()),
        };
        permits.inspect(|permits| self.held += permits).ok_or(TryAcquireError::NoPermits)
    }

    fn is_drained(&self) -> bool {
        self.is_closed && self.held == 0
    }

    /// Runs after every step.
    fn serve(&mut self) {
        while let Some(&request) = self.queue.front() {
            if !self.is_closed {
                let Some(permits) = self.fit(request) else { break };
                self.held += permits;
                self.granted.push((request.id, permits));
            }
            self.woken.extend(self.queue.pop_front().map(|request| request.id));
        }
        if self.is_drained() {
            self.woken.append(&mut self.drains);
        }
    }

    fn take_grant(&mut self, id: usize) -> Option<i64> {
        let index = self.granted.iter().position(|grant| grant.0 == id)?;
        Some(self.granted.remove(index).1)
    }

    fn cancel(&mut self, id: usize) {
        self.queue.retain(|request| request.id != id);
        self.drains.retain(|&drain| drain != id);
        self.held -= self.take_grant(id).unwrap_or(0);
    }
}

#[test]
fn the_capacity_what_is_held_and_what_is_free_match_the_model() {
    for_sequences(0..6i64, (any::<u8>(), 0..1_000usize), |capacity, steps| {
        let (semaphore, log) = (Semaphore::new(capacity as usize), WakeLog::default());
        let mut model = Model { capacity, ..Model::default() };
        let (mut waiters, mut drains, mut permits) = (Vec::new(), Vec::new(), Vec::new());
        for (id, (step, random)) in steps.into_iter().enumerate() {
            let (n, is_clamped) = (random % 7, random % 3 > 0);
            let (request, waker) = (Request { id, permits: n as i64, is_clamped }, log.waker(id));
            let mut polled = None;
            match step % 24 {
                0..5 => {
                    let acquire = [Semaphore::acquire_many, Semaphore::acquire_clamped];
                    let expected = match model.try_acquire(request) {
                        Err(TryAcquireError::NoPermits) => {
                            (model.queue.push_back(request), Poll::Pending).1
                        }
                        result => Poll::Ready(result.ok()),
                    };
                    polled = Some((
                        id,
                        Manual::new(acquire[usize::from(is_clamped)](&semaphore, n)),
                        expected,
                    ));
                }
                5 => {
                    let result = semaphore.try_acquire_clamped(n);
                    let got =
                        result.map(|permit| (permit.num_permits() as i64, permits.push(permit)).0);
                    assert_eq!(got, model.try_acquire(Request { is_clamped: true, ..request }));
                }
                6..10 => {
                    polled = pick(&mut waiters, random).map(|(id, waiter)| match model.is_closed {
                        true => (id, waiter, (model.cancel(id), Poll::Ready(None)).1),
                        false => (
                            id,
                            waiter,
                            model.take_grant(id).map_or(Poll::Pending, |n| Poll::Ready(Some(n))),
                        ),
                    });
                }
                10 | 11 => _ = pick(&mut waiters, random).map(|(id, _)| model.cancel(id)),
                12..17 => {
                    if let Some(permit) = pick(&mut permits, random) {
                        model.held -= permit.num_permits() as i64;
                        if step % 24 == 12 {
                            model.capacity -= permit.num_permits() as i64;
                            permit.forget();
                        }
                    }
                }
                17 | 18 => model.capacity = (semaphore.set_capacity(n), n as i64).1,
                19 => model.capacity += (semaphore.add_permits(n), n as i64).1,
                20 if random % 2 == 0 => {
                    model.capacity -= (semaphore.reduce_permits(n), n as i64).1
                }
                20 => {
                    assert_eq!(semaphore.forget_permits(n) as i64, model.available().min(n as i64));
                    model.capacity -= model.available().min(n as i64);
                }
                21 => {
                    let mut drain = Manual::new(semaphore.drained());
                    assert_eq!(drain.poll_with(&waker).is_ready(), model.is_drained());
                    model.drains.extend((!model.is_drained()).then_some(id));
                    drains.push((id, drain));
                }
                22 if random % 3 == 0 => model.is_closed = (semaphore.close(), true).1,
                _ => _ = pick(&mut drains, random).map(|(id, _)| model.cancel(id)),
            }
            if let Some((id, mut waiter, expected)) = polled {
                match waiter.poll_with(&log.waker(id)) {
                    Poll::Ready(result) => {
                        assert_eq!(
                            Poll::Ready(
                                result.as_ref().ok().map(|permit| permit.num_permits() as i64)
                            ),
                            expected
                        );
                        permits.extend(result);
                    }
                    Poll::Pending => {
                        (assert_eq!(Poll::Pending, expected), waiters.push((id, waiter))).1
                    }
                }
            }
            model.serve();
            assert_eq!(log.take(), std::mem::take(&mut model.woken));
            let counts = [
                semaphore.capacity(),
                semaphore.held_permits(),
                semaphore.available_permits(),
                semaphore.waiters(),
            ];
            let expected =
                [model.capacity.max(0), model.held, model.available(), model.queue.len() as i64];
            assert_eq!(counts.map(|count| count as i64), expected);
        }
    });
}

#[test]
fn a_clamped_request_follows_a_shrink_and_lets_the_queue_move() {
    let pool = Arc::new(Semaphore::new(3));
    let held = pool.try_acquire().unwrap();
    let (mut all, mut behind) =
        (waiting(Arc::clone(&pool).acquire_clamped_owned(3)), waiting(pool.acquire()));
    pool.reduce_permits(1);
    drop(held);
    assert_eq!(all.woken().unwrap().num_permits(), 2);
    drop(behind.woken());
    assert_eq!(Arc::clone(&pool).try_acquire_clamped_owned(usize::MAX).unwrap().num_permits(), 2);
    pool.set_capacity(0);
    let mut paused = waiting(pool.acquire_clamped(usize::MAX));
    pool.set_capacity(MAX);
    assert_eq!(paused.woken().unwrap().num_permits(), MAX);
}

#[test]
fn a_capacity_past_the_limit_panics_and_changes_nothing() {
    let semaphore = Semaphore::new(MAX);
    assert_panics("MAX_PERMITS", || semaphore.set_capacity(MAX + 1));
    let first = semaphore.try_acquire_many(MAX).unwrap();
    semaphore.add_permits(1);
    let second = semaphore.try_acquire().unwrap();
    assert_panics("MAX_PERMITS", || semaphore.set_capacity(0));
    assert_eq!((semaphore.capacity(), semaphore.held_permits()), (MAX + 1, MAX + 1));
    semaphore.set_capacity(1);
    drop((first, second));
    assert_eq!(semaphore.available_permits(), 1);
}

#[test]
fn a_drain_waits_for_a_grant_that_has_not_been_polled_and_ends_with_a_forget() {
    let semaphore = Semaphore::new(1);
    let (held, granted) = (semaphore.try_acquire().unwrap(), waiting(semaphore.acquire()));
    let mut drained = waiting(semaphore.drained());
    semaphore.add_permits(1);
    semaphore.close();
    drop(granted);
    drained.assert_asleep();
    held.forget();
    drained.woken();
    now(semaphore.drained());
}

#[test]
fn the_locks_count_their_waiters() {
    let (mutex, lock) = (Mutex::new(()), RwLock::new(()));
    let held = (mutex.try_lock(), lock.try_write());
    let _waiters = (waiting(mutex.lock()), waiting(lock.read()), waiting(lock.write()));
    assert_eq!((mutex.waiters(), lock.waiters()), (1, 2));
    drop(held);
    assert_eq!((mutex.waiters(), lock.waiters()), (0, 1));
}
