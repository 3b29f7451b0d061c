//! Random operations on the semaphore and on a plain model of it, compared after each step.

use std::collections::VecDeque;
use std::task::Poll;

use baton_sync::future::Acquire;
use baton_sync::{Semaphore, SemaphorePermit, TryAcquireError};
use proptest::prelude::*;

use crate::support::{Manual, WakeLog, for_sequences, pick};

#[derive(Clone, Debug)]
enum Op {
    Acquire(usize),
    Try(usize),
    Poll(usize),
    Cancel(usize),
    Release(usize),
    Forget(usize),
    Split(usize, usize),
    Merge(usize),
    Add(usize),
    ForgetPermits(usize),
    Reduce(usize),
    Close,
}

fn op() -> impl Strategy<Value = Op> {
    let (count, index) = (|| 0..5usize, || 0..64usize);
    prop_oneof![
        40 => count().prop_map(Op::Acquire),
        10 => count().prop_map(Op::Try),
        40 => index().prop_map(Op::Poll),
        20 => index().prop_map(Op::Cancel),
        40 => index().prop_map(Op::Release),
        4 => index().prop_map(Op::Forget),
        6 => (index(), count()).prop_map(|(index, n)| Op::Split(index, n)),
        6 => index().prop_map(Op::Merge),
        16 => count().prop_map(Op::Add),
        4 => count().prop_map(Op::ForgetPermits),
        6 => count().prop_map(Op::Reduce),
        1 => Just(Op::Close),
    ]
}

#[derive(Default)]
struct Model {
    count: isize,
    closed: bool,
    /// Each waiter's id and request.
    queue: VecDeque<(usize, usize)>,
    granted: Vec<(usize, usize)>,
    woken: Vec<usize>,
}

impl Model {
    fn available(&self) -> usize {
        if self.queue.is_empty() { self.count.max(0) as usize } else { 0 }
    }

    fn try_acquire(&mut self, n: usize) -> Result<usize, TryAcquireError> {
        if self.closed {
            return Err(TryAcquireError::Closed);
        }
        if n > self.available() {
            return Err(TryAcquireError::NoPermits);
        }
        self.count -= n as isize;
        Ok(n)
    }

    fn add(&mut self, n: usize) {
        self.count += n as isize;
        while let Some(&(id, wanted)) =
            self.queue.front().filter(|front| front.1 as isize <= self.count)
        {
            self.queue.pop_front();
            self.count -= wanted as isize;
            self.granted.push((id, wanted));
            self.woken.push(id);
        }
    }

    fn take_grant(&mut self, id: usize) -> Option<usize> {
        let index = self.granted.iter().position(|grant| grant.0 == id)?;
        Some(self.granted.remove(index).1)
    }

    fn cancel(&mut self, id: usize) {
        self.queue.retain(|waiter| waiter.0 != id);
        let returned = self.take_grant(id).unwrap_or(0);
        self.add(returned);
    }

    fn poll(&mut self, id: usize) -> Poll<Option<usize>> {
        if self.closed {
            self.cancel(id);
            return Poll::Ready(None);
        }
        self.take_grant(id).map_or(Poll::Pending, |n| Poll::Ready(Some(n)))
    }
}

struct Run<'a> {
    semaphore: &'a Semaphore,
    model: Model,
    log: WakeLog,
    waiters: Vec<(usize, Manual<Acquire<&'a Semaphore>>)>,
    permits: Vec<SemaphorePermit<'a>>,
}

impl<'a> Run<'a> {
    fn poll(
        &mut self,
        id: usize,
        mut waiter: Manual<Acquire<&'a Semaphore>>,
        expected: Poll<Option<usize>>,
    ) {
        let polled = waiter.poll_with(&self.log.waker(id)).map(Result::ok);
        match polled {
            Poll::Ready(permit) => {
                assert_eq!(
                    Poll::Ready(permit.as_ref().map(SemaphorePermit::num_permits)),
                    expected
                );
                self.permits.extend(permit);
            }
            Poll::Pending => {
                assert_eq!(Poll::Pending, expected);
                self.waiters.push((id, waiter));
            }
        }
    }

    /// `None` if there was nothing to apply `op` to.
    fn apply(&mut self, id: usize, op: Op) -> Option<()> {
        let (semaphore, model) = (self.semaphore, &mut self.model);
        match op {
            Op::Acquire(n) => {
                let expected = match model.try_acquire(n) {
                    Err(TryAcquireError::NoPermits) => {
                        model.queue.push_back((id, n));
                        Poll::Pending
                    }
                    result => Poll::Ready(result.ok()),
                };
                self.poll(id, Manual::new(semaphore.acquire_many(n)), expected);
            }
            Op::Try(n) => {
                let result = semaphore.try_acquire_many(n);
                assert_eq!(result.as_ref().err(), model.try_acquire(n).err().as_ref());
                self.permits.extend(result);
            }
            Op::Poll(index) => {
                let (id, waiter) = pick(&mut self.waiters, index)?;
                let expected = model.poll(id);
                self.poll(id, waiter, expected);
            }
            Op::Cancel(index) => model.cancel(pick(&mut self.waiters, index)?.0),
            Op::Release(index) => model.add(pick(&mut self.permits, index)?.num_permits()),
            Op::Forget(index) => pick(&mut self.permits, index)?.forget(),
            Op::Split(index, n) => {
                let mut permit = pick(&mut self.permits, index)?;
                let before = permit.num_permits();
                let part = permit.split(n);
                assert_eq!(
                    part.as_ref().map(SemaphorePermit::num_permits),
                    (n <= before).then_some(n)
                );
                assert_eq!(permit.num_permits(), before.checked_sub(n).unwrap_or(before));
                self.permits.extend(part.into_iter().chain([permit]));
            }
            Op::Merge(index) => {
                let mut permit = pick(&mut self.permits, index)?;
                if let Some(other) = self.permits.pop() {
                    let sum = permit.num_permits() + other.num_permits();
                    permit.merge(other);
                    assert_eq!(permit.num_permits(), sum);
                }
                self.permits.push(permit);
            }
            Op::Add(n) => {
                semaphore.add_permits(n);
                model.add(n);
            }
            Op::ForgetPermits(n) => {
                let expected = n.min(model.available());
                assert_eq!(semaphore.forget_permits(n), expected);
                model.count -= expected as isize;
            }
            Op::Reduce(n) => {
                semaphore.reduce_permits(n);
                model.count -= n as isize;
            }
            Op::Close => {
                semaphore.close();
                model.closed = true;
                model.woken.extend(model.queue.drain(..).map(|(id, _)| id));
            }
        }
        Some(())
    }
}

#[test]
fn grants_match_the_model_in_who_and_in_order() {
    for_sequences(0..6usize, op(), |initial, ops| {
        let semaphore = &Semaphore::new(initial);
        let model = Model { count: initial as isize, ..Model::default() };
        let mut run =
            Run { semaphore, model, log: WakeLog::default(), waiters: vec![], permits: vec![] };
        for (id, op) in ops.into_iter().enumerate() {
            run.apply(id, op);
            assert_eq!(run.log.take(), std::mem::take(&mut run.model.woken));
            assert_eq!(semaphore.available_permits(), run.model.available());
            assert_eq!(semaphore.waiters(), run.model.queue.len());
            assert_eq!(semaphore.is_closed(), run.model.closed);
        }
    });
}
