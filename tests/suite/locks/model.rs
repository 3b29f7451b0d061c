//! Random operations on the RW lock and on a plain model of it, under each policy.

use std::task::Poll;

use baton_sync::{
    RwLock, RwLockPolicy, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard,
};
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use proptest::prelude::*;
use proptest::sample::select;

use crate::support::{Manual, POLICIES, WakeLog, for_sequences, pick};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Read,
    Upgradable,
    Write,
    Upgrade,
}

#[derive(Clone, Debug)]
enum Op {
    Request(Kind),
    Try(Kind),
    Poll(usize),
    Cancel(usize),
    Release(usize),
    /// Upgrade an upgradable guard, or downgrade a write guard to one.
    Convert(usize),
    TryUpgrade(usize),
    Downgrade(usize),
}

fn op() -> impl Strategy<Value = Op> {
    let kind = || select(vec![Kind::Read, Kind::Read, Kind::Upgradable, Kind::Write]);
    prop_oneof![
        4 => kind().prop_map(Op::Request),
        1 => kind().prop_map(Op::Try),
        5 => any::<usize>().prop_map(Op::Poll),
        1 => any::<usize>().prop_map(Op::Cancel),
        3 => any::<usize>().prop_map(Op::Release),
        3 => any::<usize>().prop_map(Op::Convert),
        1 => any::<usize>().prop_map(Op::TryUpgrade),
        1 => any::<usize>().prop_map(Op::Downgrade),
    ]
}

/// One list of holders and one of waiters, each entry an id and a kind, searched from the start every time.
struct Model {
    policy: RwLockPolicy,
    max_readers: usize,
    holders: Vec<(usize, Kind)>,
    queue: Vec<(usize, Kind)>,
}

impl Model {
    fn fits(&self, kind: Kind) -> bool {
        let held = |kind| self.holders.iter().any(|holder| holder.1 == kind);
        let room = !held(Kind::Write) && self.holders.len() < self.max_readers;
        match kind {
            Kind::Read => room,
            Kind::Upgradable => room && !held(Kind::Upgradable),
            Kind::Write => self.holders.is_empty(),
            Kind::Upgrade => self.holders.len() == 1,
        }
    }

    /// Grants until nobody else can go, and says who went.
    fn settle(&mut self) -> Vec<usize> {
        let mut granted = Vec::new();
        loop {
            let mut order = self.queue.clone();
            order.sort_by_key(|&(_, kind)| match (self.policy, kind) {
                (RwLockPolicy::PreferReaders, Kind::Read | Kind::Upgradable) => 0,
                (_, Kind::Upgrade) => 1,
                (RwLockPolicy::PreferWriters, Kind::Write) => 2,
                _ => 3,
            });
            if self.policy != RwLockPolicy::PreferReaders {
                order.truncate(1);
            }
            let Some((id, kind)) = order.into_iter().find(|&(_, kind)| self.fits(kind)) else {
                return granted;
            };
            self.remove(id);
            self.holders.push((id, if kind == Kind::Upgrade { Kind::Write } else { kind }));
            granted.push(id);
        }
    }

    /// Whether a newcomer goes at once. If not, it stays in the queue.
    fn arrive(&mut self, id: usize, kind: Kind) -> bool {
        self.queue.push((id, kind));
        let granted = self.settle();
        assert!(granted.iter().all(|&granted| granted == id), "a waiter who could go was asleep");
        !granted.is_empty()
    }

    fn try_arrive(&mut self, id: usize, kind: Kind) -> bool {
        let granted = self.arrive(id, kind);
        self.queue.retain(|waiter| waiter.0 != id);
        granted
    }

    fn remove(&mut self, id: usize) {
        self.holders.retain(|holder| holder.0 != id);
        self.queue.retain(|waiter| waiter.0 != id);
    }

    fn step_down(&mut self, id: usize, kind: Kind) {
        self.remove(id);
        self.holders.push((id, kind));
    }
}

enum Guard<'a> {
    Read(#[expect(dead_code, reason = "held for its drop")] RwLockReadGuard<'a, ()>),
    Upgradable(RwLockUpgradableReadGuard<'a, ()>),
    Write(RwLockWriteGuard<'a, ()>),
}

type Waiter<'a> = Manual<LocalBoxFuture<'a, Guard<'a>>>;

struct Run<'a> {
    lock: &'a RwLock<()>,
    model: Model,
    log: WakeLog,
    waiters: Vec<(usize, Waiter<'a>)>,
    guards: Vec<(usize, Guard<'a>)>,
}

impl<'a> Run<'a> {
    fn poll(&mut self, id: usize, mut waiter: Waiter<'a>) {
        let polled = waiter.poll_with(&self.log.waker(id));
        assert_eq!(polled.is_pending(), self.model.queue.iter().any(|waiter| waiter.0 == id));
        match polled {
            Poll::Ready(guard) => self.guards.push((id, guard)),
            Poll::Pending => self.waiters.push((id, waiter)),
        }
    }

    fn request(&mut self, id: usize, kind: Kind, future: impl Future<Output = Guard<'a>> + 'a) {
        self.model.arrive(id, kind);
        self.poll(id, Manual::new(future.boxed_local()));
    }

    fn step_down(&mut self, id: usize, kind: Kind, guard: Guard<'a>) {
        self.model.step_down(id, kind);
        self.guards.push((id, guard));
    }

    /// `None` if there was nothing to apply `op` to.
    fn apply(&mut self, id: usize, op: Op) -> Option<()> {
        let lock = self.lock;
        match op {
            Op::Request(Kind::Read) => self.request(id, Kind::Read, lock.read().map(Guard::Read)),
            Op::Request(Kind::Write) => {
                self.request(id, Kind::Write, lock.write().map(Guard::Write))
            }
            Op::Request(kind) => {
                self.request(id, kind, lock.upgradable_read().map(Guard::Upgradable))
            }
            Op::Try(kind) => {
                let guard = match kind {
                    Kind::Read => lock.try_read().map(Guard::Read),
                    Kind::Write => lock.try_write().map(Guard::Write),
                    _ => lock.try_upgradable_read().map(Guard::Upgradable),
                };
                assert_eq!(guard.is_ok(), self.model.try_arrive(id, kind));
                self.guards.push((id, guard.ok()?));
            }
            Op::Poll(index) => {
                let (id, waiter) = pick(&mut self.waiters, index)?;
                self.poll(id, waiter);
            }
            Op::Cancel(index) => {
                let (id, waiter) = pick(&mut self.waiters, index)?;
                // An upgrade leaves its line first, and gives up its read after that.
                self.model.queue.retain(|waiter| waiter.0 != id);
                let mut expected = self.model.settle();
                self.model.remove(id);
                expected.extend(self.model.settle());
                drop(waiter);
                let mut woken = self.log.take();
                woken.sort_unstable();
                expected.sort_unstable();
                assert_eq!(woken, expected);
            }
            Op::Release(index) => self.model.remove(pick(&mut self.guards, index)?.0),
            Op::Convert(index) | Op::TryUpgrade(index) | Op::Downgrade(index) => {
                let (id, guard) = pick(&mut self.guards, index)?;
                self.convert(id, guard, &op);
            }
        }
        Some(())
    }

    fn convert(&mut self, id: usize, guard: Guard<'a>, op: &Op) {
        match (op, guard) {
            (Op::Convert(_), Guard::Upgradable(guard)) => {
                self.request(id, Kind::Upgrade, guard.upgrade().map(Guard::Write))
            }
            (Op::Convert(_), Guard::Write(guard)) => {
                self.step_down(
                    id,
                    Kind::Upgradable,
                    Guard::Upgradable(guard.downgrade_to_upgradable()),
                );
            }
            (Op::TryUpgrade(_), Guard::Upgradable(guard)) => {
                let result = guard.try_upgrade();
                assert_eq!(result.is_ok(), self.model.try_arrive(id, Kind::Upgrade));
                self.guards.push((id, result.map_or_else(Guard::Upgradable, Guard::Write)));
            }
            (Op::Downgrade(_), Guard::Upgradable(guard)) => {
                self.step_down(id, Kind::Read, Guard::Read(guard.downgrade()))
            }
            (Op::Downgrade(_), Guard::Write(guard)) => {
                self.step_down(id, Kind::Read, Guard::Read(guard.downgrade()))
            }
            (_, guard) => self.guards.push((id, guard)),
        }
    }
}

#[test]
fn hand_offs_match_the_model_under_each_policy() {
    for policy in POLICIES {
        for_sequences(select(vec![1, 2, 3, 1000]), op(), |max_readers, ops| {
            let lock = &RwLock::with_policy_and_max_readers((), policy, max_readers);
            let model = Model { policy, max_readers, holders: vec![], queue: vec![] };
            let mut run =
                Run { lock, model, log: WakeLog::default(), waiters: vec![], guards: vec![] };
            for (id, op) in ops.into_iter().enumerate() {
                run.apply(id, op);
                assert_eq!(run.log.take(), run.model.settle());
                let writing = run.guards.iter().any(|(_, guard)| matches!(guard, Guard::Write(_)));
                assert!(run.guards.len() <= if writing { 1 } else { max_readers });
            }
            drop(run);
            assert!(lock.try_write().is_ok());
        });
    }
}
