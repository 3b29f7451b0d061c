//! Random operations on the channel and on a plain model of it, compared after each step.

use std::collections::VecDeque;
use std::task::Poll;

use baton_sync::channel::{self, Permit, Receiver, Sender, TryRecvError, TrySendError};
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use proptest::prelude::*;

use crate::support::{Manual, WakeLog, for_sequences, pick};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Want {
    Send,
    Reserve,
    Recv,
    RecvMany(usize),
}

impl Want {
    fn receives(self) -> bool {
        matches!(self, Self::Recv | Self::RecvMany(_))
    }
}

#[derive(Clone, Debug)]
enum Op {
    Start(Want),
    Try(Want),
    Poll(usize),
    Cancel(usize),
    EndReservation(usize, bool),
    Close,
}

fn op() -> impl Strategy<Value = Op> {
    let want = || prop_oneof![3 => Just(Want::Send), 1 => Just(Want::Reserve), 2 => Just(Want::Recv), 1 => (1..4usize).prop_map(Want::RecvMany)];
    prop_oneof![
        30 => want().prop_map(Op::Start),
        10 => want().prop_map(Op::Try),
        30 => any::<usize>().prop_map(Op::Poll),
        10 => any::<usize>().prop_map(Op::Cancel),
        8 => any::<(usize, bool)>().prop_map(|(index, send)| Op::EndReservation(index, send)),
        1 => Just(Op::Close),
    ]
}

#[derive(Debug, PartialEq)]
enum Outcome {
    Accepted,
    Received(Vec<usize>),
    Closed,
}

/// A message is the id of the operation that sent it.
#[derive(Default)]
struct Model {
    capacity: usize,
    messages: VecDeque<usize>,
    reserved: usize,
    closed: bool,
    queue: Vec<(usize, Want)>,
    granted: Vec<(usize, Want)>,
}

impl Model {
    /// Messages or slots that are granted to nobody.
    fn spare(&self, receives: bool) -> usize {
        let total = if receives {
            self.messages.len()
        } else {
            self.capacity - self.messages.len() - self.reserved
        };
        total - self.granted.iter().filter(|grant| grant.1.receives() == receives).count()
    }

    fn is_over_for(&self, want: Want) -> bool {
        self.closed && (!want.receives() || self.messages.is_empty() && self.reserved == 0)
    }

    /// Grants or dismisses whoever can go, and says who that was.
    fn settle(&mut self) -> Vec<usize> {
        let mut woken = Vec::new();
        for (id, want) in std::mem::take(&mut self.queue) {
            if self.is_over_for(want) {
                woken.push(id);
            } else if self.spare(want.receives()) > 0 {
                self.granted.push((id, want));
                woken.push(id);
            } else {
                self.queue.push((id, want));
            }
        }
        woken
    }

    fn cancel(&mut self, id: usize) {
        self.queue.retain(|waiter| waiter.0 != id);
        self.granted.retain(|waiter| waiter.0 != id);
    }

    fn poll(&mut self, id: usize, want: Want) -> Poll<Outcome> {
        if self.queue.contains(&(id, want)) {
            return Poll::Pending;
        }
        self.cancel(id);
        if self.is_over_for(want) {
            return Poll::Ready(Outcome::Closed);
        }
        let spare = self.spare(want.receives());
        if spare == 0 {
            self.queue.push((id, want));
            return Poll::Pending;
        }
        match want {
            Want::Send => self.messages.push_back(id),
            Want::Reserve => self.reserved += 1,
            Want::Recv => {
                return Poll::Ready(Outcome::Received(self.messages.drain(..1).collect()));
            }
            Want::RecvMany(limit) => {
                return Poll::Ready(Outcome::Received(
                    self.messages.drain(..limit.min(spare)).collect(),
                ));
            }
        }
        Poll::Ready(Outcome::Accepted)
    }
}

type Done<'a> = (Outcome, Option<Permit<'a, usize>>);
type Waiter<'a> = (usize, Want, Manual<LocalBoxFuture<'a, Done<'a>>>);

async fn perform<'a>(
    sender: &'a Sender<usize>,
    receiver: &Receiver<usize>,
    id: usize,
    want: Want,
) -> Done<'a> {
    let mut batch = Vec::new();
    match want {
        Want::Send => {
            return (sender.send(id).await.map_or(Outcome::Closed, |()| Outcome::Accepted), None);
        }
        Want::Reserve => {
            return sender
                .reserve()
                .await
                .map_or((Outcome::Closed, None), |slot| (Outcome::Accepted, Some(slot)));
        }
        Want::Recv => batch.extend(receiver.recv().await),
        Want::RecvMany(limit) => {
            assert_eq!(receiver.recv_many(&mut batch, limit).await, batch.len())
        }
    }
    (if batch.is_empty() { Outcome::Closed } else { Outcome::Received(batch) }, None)
}

fn attempt<'a>(
    sender: &'a Sender<usize>,
    receiver: &Receiver<usize>,
    id: usize,
    want: Want,
) -> Poll<Done<'a>> {
    let sent = match want {
        Want::Send => sender
            .try_send(id)
            .map(|()| None)
            .map_err(|error| matches!(error, TrySendError::Closed(_))),
        Want::Reserve => {
            sender.try_reserve().map(Some).map_err(|error| error == TrySendError::Closed(()))
        }
        _ => match receiver.try_recv() {
            Ok(message) => return Poll::Ready((Outcome::Received(vec![message]), None)),
            Err(error) => Err(error == TryRecvError::Disconnected),
        },
    };
    match sent {
        Ok(slot) => Poll::Ready((Outcome::Accepted, slot)),
        Err(true) => Poll::Ready((Outcome::Closed, None)),
        Err(false) => Poll::Pending,
    }
}

struct Run<'a> {
    sender: &'a Sender<usize>,
    receiver: &'a Receiver<usize>,
    model: Model,
    log: WakeLog,
    waiters: Vec<Waiter<'a>>,
    slots: Vec<Permit<'a, usize>>,
}

impl<'a> Run<'a> {
    fn compare(&mut self, id: usize, want: Want, polled: Poll<Done<'a>>) -> bool {
        let outcome = polled.map(|(outcome, slot)| {
            self.slots.extend(slot);
            outcome
        });
        assert_eq!(outcome, self.model.poll(id, want));
        outcome.is_ready()
    }

    fn poll(&mut self, (id, want, mut future): Waiter<'a>) {
        let polled = future.poll_with(&self.log.waker(id));
        if !self.compare(id, want, polled) {
            self.waiters.push((id, want, future));
        }
    }

    /// `None` if there was nothing to apply `op` to.
    fn apply(&mut self, id: usize, op: Op) -> Option<()> {
        match op {
            Op::Start(want) => self.poll((
                id,
                want,
                Manual::new(perform(self.sender, self.receiver, id, want).boxed_local()),
            )),
            Op::Try(want) => {
                let want = if want.receives() { Want::Recv } else { want };
                self.compare(id, want, attempt(self.sender, self.receiver, id, want));
                self.model.cancel(id);
            }
            Op::Poll(index) => {
                let waiter = pick(&mut self.waiters, index)?;
                self.poll(waiter);
            }
            Op::Cancel(index) => self.model.cancel(pick(&mut self.waiters, index)?.0),
            Op::EndReservation(index, send) => {
                let slot = pick(&mut self.slots, index)?;
                self.model.reserved -= 1;
                if send {
                    slot.send(id);
                    self.model.messages.push_back(id);
                }
            }
            Op::Close => {
                self.receiver.close();
                self.model.closed = true;
            }
        }
        Some(())
    }
}

#[test]
fn results_and_wakes_match_the_model() {
    for_sequences(1..5usize, op(), |capacity, ops| {
        let (sender, receiver) = &channel::bounded(capacity);
        let model = Model { capacity, ..Model::default() };
        let mut run = Run {
            sender,
            receiver,
            model,
            log: WakeLog::default(),
            waiters: vec![],
            slots: vec![],
        };
        for (id, op) in ops.into_iter().enumerate() {
            run.apply(id, op);
            let mut woken = run.log.take();
            woken.sort_unstable();
            assert_eq!(woken, run.model.settle());
            assert_eq!(
                (receiver.len(), sender.free_slots()),
                (run.model.messages.len(), run.model.spare(false))
            );
        }
    });
}
