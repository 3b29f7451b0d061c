//! The RW lock without its data: one atomic word while nobody waits, and hand-offs when someone does.

use core::pin::Pin;
use core::task::{Context, Poll};

use super::baton::{Baton, Ticket, WANTS, Want, share};
use crate::diagnostics::{Claim, Kind, Primitive};
use crate::guard::{Access, Unlock};
use crate::sys::{Budget, const_fn, spend_budget};
use crate::wait::{Arrival, Lines, Monitor, QUEUED, Rule, Verdict, Waiter, Word};

const LINES: usize = WANTS.len();

pub(super) type RwWaiter<H> = Waiter<H, Sharing, LINES>;

/// An [`RwLock`](crate::RwLock) without its data. It appears only in the types of guards.
#[derive(Debug)]
pub struct RawRwLock(Monitor<Sharing, LINES>);

/// The RW lock's rule. The state under its lock is the last ticket issued.
pub(super) struct Sharing {
    word: Word,
    baton: Baton,
}

impl Sharing {
    /// Under the lock, with the word frozen: passes the baton for as long as the rule names someone.
    fn hand_off(&self, mut word: usize, mut lines: Lines<'_, Ticket, LINES>) {
        while let Some((want, held)) = self.baton.next(word, |want| lines[want as usize].front()) {
            word = held;
            lines[want as usize].grant_front();
        }
        self.word.publish(word, lines.iter().any(|line| !line.is_empty()));
    }

    /// Under the lock, after the word alone has refused a newcomer: lets it in if the rule would name it
    /// from the back of its line. That can only be if the refusal came from the word being frozen.
    #[inline]
    fn admit_past_queue(&self, word: usize, want: Want, lines: &Lines<'_, Ticket, LINES>) -> bool {
        // Most newcomers have someone of their own kind ahead of them.
        if !lines[want as usize].is_empty() {
            return false;
        }
        let front =
            |line: Want| lines[line as usize].front().or((line == want).then_some(Ticket::MAX));
        // Nobody who already waits can go, so if the rule names this line it means the newcomer.
        let admitted = self.baton.next(word, front).filter(|&(next, _)| next == want);
        admitted.map(|(_, held)| self.word.publish(held, true)).is_some()
    }
}

impl Rule<LINES> for Sharing {
    type State = Ticket;
    type Request = Ticket;

    fn after_withdrawal(&self, _: &mut Ticket, lines: Lines<'_, Ticket, LINES>) {
        self.hand_off(self.word.load(), lines);
    }

    fn return_grant(lock: &Monitor<Self, LINES>, line: usize, _: Ticket) {
        match WANTS[line] {
            Want::Read => step_down(lock, Access::Read, None),
            Want::Upgradable => step_down(lock, Access::Upgradable, None),
            Want::Write => step_down(lock, Access::Write, None),
            // The future still owns the guard that it set out with.
            Want::Upgrade => step_down(lock, Access::Write, Some(Access::Upgradable)),
        }
    }

    fn claim(line: usize, _: Ticket) -> Option<Claim> {
        WANTS.get(line).map(|want| match want {
            Want::Read => Claim::Read,
            Want::Upgradable => Claim::UpgradableRead,
            Want::Write => Claim::Write,
            Want::Upgrade => Claim::Upgrade,
        })
    }
}

/// Trades `from` for a lesser access or for none, in one step, and passes the baton.
#[inline]
fn step_down(lock: &Monitor<Sharing, LINES>, from: Access, to: Option<Access>) {
    #[cold]
    fn with_queue(lock: &Monitor<Sharing, LINES>, lower: impl Fn(usize) -> usize) {
        lock.with(|_, lines| {
            let Sharing { word, baton } = &lock.rule;
            match word.give(|word| Some(lower(word))) {
                Ok(_) => {}
                Err(held) if baton.admits_alike(held, lower(held)) => {
                    word.publish(lower(held), true)
                }
                Err(held) => lock.rule.hand_off(lower(held), lines),
            }
        });
    }

    let (given_up, kept) = (share(from), to.map_or(0, share));
    let lower = move |word| word - given_up + kept;
    if lock.rule.word.give(move |word| Some(lower(word))).is_err() {
        with_queue(lock, lower);
    }
}

impl RawRwLock {
    const_fn! {
        #[track_caller]
        pub(super) const fn new(baton: Baton) -> Self {
            let primitive = Primitive::new(Kind::RwLock, baton.max_readers);
            Self(Monitor::new(primitive, Sharing { word: Word::new(0), baton }, 0))
        }
    }

    pub(super) fn waiters(&self) -> usize {
        self.0.with(|_, lines| lines.iter().map(|line| line.len()).sum())
    }

    #[inline]
    fn take_uncontended(&self, want: Want) -> Result<usize, usize> {
        let Sharing { word, baton } = &self.0.rule;
        word.take(move |word| baton.admit(word, want))
    }

    #[inline]
    pub(super) fn try_take(&self, want: Want) -> bool {
        match self.take_uncontended(want) {
            Ok(_) => true,
            Err(word) => word & QUEUED != 0 && self.try_take_with_queue(want),
        }
    }

    #[cold]
    fn try_take_with_queue(&self, want: Want) -> bool {
        self.0.with(|_, lines| match self.take_uncontended(want) {
            Ok(_) => true,
            Err(word) => self.0.rule.admit_past_queue(word, want, &lines),
        })
    }

    /// The body of every future that takes the lock. When it is ready the caller accepts the waiter's grant.
    #[inline]
    pub(super) fn poll_take<H>(
        mut waiter: Pin<&mut RwWaiter<H>>,
        cx: &Context<'_>,
        lock: impl Fn(&H) -> &Self,
        want: Want,
    ) -> Poll<()> {
        spend_budget(
            cx,
            #[inline(always)]
            move |budget| {
                let is_held = match waiter.has_joined() {
                    // Only the line can keep a grant over a yield.
                    false if budget == Budget::Spent => false,
                    false => lock(waiter.handle()).take_uncontended(want).is_ok(),
                    true => waiter.as_mut().is_granted(),
                };
                if is_held {
                    return Poll::Ready(());
                }
                Self::poll_in_line(waiter, cx, lock, want)
            },
        )
    }

    #[cold]
    fn poll_in_line<H>(
        waiter: Pin<&mut RwWaiter<H>>,
        cx: &Context<'_>,
        lock: impl Fn(&H) -> &Self,
        want: Want,
    ) -> Poll<()> {
        let arrive = |rule: &Sharing, ticket: &mut Ticket, lines: Lines<'_, Ticket, LINES>| {
            let admitted = match rule.word.take_or_freeze(|word| rule.baton.admit(word, want)) {
                Ok(_) => true,
                Err(word) => rule.admit_past_queue(word, want, &lines),
            };
            *ticket += 1;
            Arrival {
                line: want as u8,
                request: *ticket,
                verdict: admitted.then_some(Verdict::Granted),
            }
        };
        waiter.poll(cx, |handle| &lock(handle).0, arrive).map(drop)
    }

    /// # Safety
    /// The caller holds `from`, and afterwards holds only `to`, which is less.
    pub(super) unsafe fn downgrade(&self, from: Access, to: Access) {
        step_down(&self.0, from, Some(to));
    }
}

impl Unlock for RawRwLock {
    type Data = ();
    type Raw = Self;

    #[inline]
    fn raw(&self) -> &Self {
        self
    }

    #[inline]
    fn primitive(raw: &Self) -> &Primitive {
        &raw.0.primitive
    }

    #[inline]
    unsafe fn unlock(raw: &Self, access: Access) {
        step_down(&raw.0, access, None);
    }
}
