//! The semaphore's algorithm: a count in one atomic word, and a line behind a lock.

use core::marker::PhantomData;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use super::count::Count;
use super::error::{AcquireError, TryAcquireError};
use crate::diagnostics::{Claim, Primitive};
use crate::sys::{Budget, const_fn, spend_budget};
use crate::wait::{Arrival, Line, Lines, Monitor, QUEUED, Rule, Verdict, Waiter, Word};

/// Set for good by `close`. The word then stays frozen, so that each release can look for the drain.
const CLOSED: usize = 2;
const FLAGS: usize = QUEUED | CLOSED;
const COUNT_SHIFT: u32 = 2;

/// Added to a request for that many permits or the whole capacity, whichever is less when its turn comes.
pub(super) const CLAMPED: usize = Count::MAX + 1;

/// The semaphore's rule. Its word is `count << COUNT_SHIFT | CLOSED | QUEUED`, with a signed count.
///
/// While `QUEUED` is set the count is what has been saved up for the waiter at the front.
///
/// The lock guards the capacity `C`, which is the count and the permits that are out together. It too may be negative.
pub(crate) struct Counting<C>(Word, PhantomData<C>);

/// Its second line waits for the drain.
pub(crate) type RawSemaphore = Monitor<Counting<i64>, 2>;
pub(super) type SemaphoreWaiter<H> = Waiter<H, Counting<i64>, 2>;

/// A mutex's semaphore, which is never resized or closed.
pub(crate) type BinarySemaphore = Monitor<Counting<One>>;

#[derive(Clone, Copy)]
pub(crate) struct One;

impl From<One> for i64 {
    #[inline]
    fn from(One: One) -> Self {
        1
    }
}

#[inline]
fn count_of(word: usize) -> Count {
    Count(word as isize >> COUNT_SHIFT)
}

#[inline]
fn available_in(word: usize) -> usize {
    if word & FLAGS == QUEUED { 0 } else { count_of(word).free() }
}

#[inline]
fn is_drained(word: usize, capacity: i64) -> bool {
    word & CLOSED != 0 && count_of(word).0 as i64 >= capacity
}

/// The word after an acquisition, if the semaphore is open and the permits are free.
#[inline]
fn taken(word: usize, permits: usize) -> Option<usize> {
    let needed = permits << COUNT_SHIFT;
    (word & FLAGS == 0 && word as isize >= needed as isize).then(|| word - needed)
}

/// The word after a release, if the count stays within its limit.
#[inline]
fn added(word: usize, permits: usize) -> Option<usize> {
    // The count fills the word, so passing the limit is exactly a signed overflow.
    (word as isize).checked_add((permits << COUNT_SHIFT) as isize).map(|sum| sum as usize)
}

/// Panics if `permits` is above the limit. Every count from a caller passes through here first.
#[inline]
#[track_caller]
pub(crate) const fn check_limit(permits: usize) {
    if permits > Count::MAX {
        over_limit();
    }
}

#[cold]
#[track_caller]
const fn over_limit() -> ! {
    #[cfg(target_pointer_width = "64")]
    panic!("a semaphore cannot count past MAX_PERMITS (2305843009213693951)");
    #[cfg(not(target_pointer_width = "64"))]
    panic!("a semaphore cannot count past MAX_PERMITS (usize::MAX >> 3)");
}

/// How many permits a request is for at that capacity.
#[inline]
fn permits_for(request: usize, capacity: i64) -> usize {
    match request.checked_sub(CLAMPED) {
        None => request,
        // With no capacity it waits, as a request for one does.
        Some(most) => (most as i64).min(capacity.max(1)) as usize,
    }
}

impl<C: Copy + Into<i64>> Counting<C> {
    /// Under the lock, with the word frozen: serves the lines from `word`, and stores what is left.
    #[inline]
    fn hand_off(&self, word: usize, capacity: C, lines: &mut [Line<'_, usize>]) {
        let (mut count, is_closed) = (count_of(word), word & CLOSED != 0);
        if !is_closed {
            count.serve(lines[0].reborrow(), |request| permits_for(request, capacity.into()));
        } else {
            let ended = if is_drained(word, capacity.into()) { lines.len() } else { 1 };
            lines[..ended].iter_mut().for_each(Line::dismiss_all);
        }
        let word = (count.0 as usize) << COUNT_SHIFT | word & CLOSED;
        self.0.publish(word, is_closed || !lines[0].is_empty());
    }
}

impl<C: Copy + Into<i64>, const N: usize> Rule<N> for Counting<C> {
    type State = C;
    /// A number of permits, perhaps plus [`CLAMPED`]. A grant is for a plain number.
    type Request = usize;

    fn after_withdrawal(&self, capacity: &mut C, mut lines: Lines<'_, usize, N>) {
        // One who waited only for the drain has not frozen the word.
        let word = self.0.load();
        if word & QUEUED != 0 {
            self.hand_off(word, *capacity, &mut lines);
        }
    }

    fn return_grant(semaphore: &Monitor<Self, N>, _line: usize, permits: usize) {
        semaphore.release(permits);
    }

    fn claim(line: usize, request: usize) -> Option<Claim> {
        let claim =
            request.checked_sub(CLAMPED).map_or(Claim::Permits(request), Claim::PermitsUpTo);
        Some(if line == 0 { claim } else { Claim::Drain })
    }
}

impl<C: Copy + Into<i64>, const N: usize> Monitor<Counting<C>, N> {
    const_fn! {
        pub(crate) const fn with_permits(permits: usize, capacity: C, primitive: Primitive) -> Self {
            Self::new(primitive, Counting(Word::new(permits << COUNT_SHIFT), PhantomData), capacity)
        }
    }

    #[inline]
    pub(super) fn is_closed(&self) -> bool {
        self.rule.0.load() & CLOSED != 0
    }

    pub(crate) fn waiters(&self) -> usize {
        self.with(|_, lines| lines[0].len())
    }

    #[inline]
    pub(crate) fn try_acquire(&self, permits: usize) -> Result<(), TryAcquireError> {
        match self.rule.0.take(|word| taken(word, permits)) {
            Ok(_) => Ok(()),
            Err(word) if word & CLOSED != 0 => Err(TryAcquireError::Closed),
            Err(_) if permits == 0 => Ok(()),
            Err(_) => Err(TryAcquireError::NoPermits),
        }
    }

    /// The body of every future that acquires. `Ok` is the number of permits, and the caller then accepts the waiter's grant.
    #[inline]
    pub(crate) fn poll_acquire<H>(
        mut waiter: Pin<&mut Waiter<H, Counting<C>, N>>,
        cx: &Context<'_>,
        semaphore: impl Fn(&H) -> &Self,
        request: usize,
    ) -> Poll<Result<usize, AcquireError>> {
        spend_budget(
            cx,
            #[inline(always)]
            move |budget| {
                let most = request & !CLAMPED;
                let permits = match waiter.has_joined() {
                    // Only the line can keep a grant over a yield. A request for nothing needs no place in it.
                    false if budget == Budget::Spent => (most == 0).then_some(0),
                    false => semaphore(waiter.handle()).try_acquire(most).ok().map(|()| most),
                    true => waiter
                        .as_mut()
                        .granted()
                        .filter(|_| !semaphore(waiter.handle()).is_closed()),
                };
                match permits {
                    Some(permits) => Poll::Ready(Ok(permits)),
                    None => Self::poll_in_line(waiter, cx, semaphore, request),
                }
            },
        )
    }

    #[cold]
    fn poll_in_line<H>(
        mut waiter: Pin<&mut Waiter<H, Counting<C>, N>>,
        cx: &Context<'_>,
        semaphore: impl Fn(&H) -> &Self,
        request: usize,
    ) -> Poll<Result<usize, AcquireError>> {
        ready!(waiter.as_mut().poll(cx, &semaphore, |rule, capacity, _| {
            let permits = permits_for(request, (*capacity).into());
            match rule.0.take_or_freeze(|word| taken(word, permits)) {
                Ok(_) => Arrival { line: 0, request: permits, verdict: Some(Verdict::Granted) },
                Err(word) => Arrival {
                    line: 0,
                    request,
                    verdict: (word & CLOSED != 0).then_some(Verdict::Dismissed),
                },
            }
        }));
        // Only a close dismisses, and it also fails those who were granted but had not looked yet.
        let permits = waiter.as_mut().granted().filter(|_| !semaphore(waiter.handle()).is_closed());
        if permits.is_none() {
            waiter.cancel();
        }
        Poll::Ready(permits.ok_or(AcquireError(())))
    }

    /// Panics, having changed nothing, if the count would pass its limit.
    #[inline]
    #[track_caller]
    pub(crate) fn release(&self, permits: usize) {
        if self.rule.0.give(move |word| added(word, permits)).is_err()
            && !self.release_locked(permits)
        {
            over_limit();
        }
    }

    #[cold]
    fn release_locked(&self, permits: usize) -> bool {
        self.with(|capacity, mut lines| match self.rule.0.give(|word| added(word, permits)) {
            Ok(_) => true,
            Err(word) => added(word, permits)
                .map(|word| self.rule.hand_off(word, *capacity, &mut lines))
                .is_some(),
        })
    }
}

/// What only a whole semaphore does. The capacity changes only under the lock, together with the count.
impl RawSemaphore {
    pub(super) fn available(&self) -> usize {
        available_in(self.rule.0.load())
    }

    /// The capacity, and how much of it is out.
    pub(super) fn capacity_and_held(&self) -> [usize; 2] {
        let both = self.with(|capacity, _| {
            [*capacity, capacity.saturating_sub(count_of(self.rule.0.load()).0 as i64)]
        });
        both.map(|permits| usize::try_from(permits.max(0)).unwrap_or(usize::MAX))
    }

    /// [`Self::try_acquire`] for at most the capacity. `Ok` is the number of permits.
    pub(super) fn try_acquire_clamped(&self, most: usize) -> Result<usize, TryAcquireError> {
        self.try_acquire(most).map(|()| most).or_else(|_| {
            self.with(|capacity, _| {
                let permits = permits_for(most + CLAMPED, *capacity);
                self.try_acquire(permits).map(|()| permits)
            })
        })
    }

    /// Takes `forgotten` held permits off the capacity, and adds to both it and the count what `change` makes of the
    /// available permits and the capacity. Returns that. Panics, having changed nothing, if the count would pass its limit.
    #[track_caller]
    pub(super) fn resize(&self, forgotten: usize, change: impl Fn(usize, i64) -> i64) -> i64 {
        let changed = self.with(|capacity, mut lines| {
            let resized = |word| {
                let change = change(available_in(word), *capacity);
                let count = change.saturating_add(count_of(word).0 as i64);
                let word = (count as usize) << COUNT_SHIFT | word & FLAGS;
                (count.unsigned_abs() <= Count::MAX as u64).then_some((word, change))
            };
            let found =
                self.rule.0.exchange(|word| Some(resized(word)?.0).filter(|&new| new != word));
            let (word, change) = resized(found.unwrap_or_else(|word| word))?;
            *capacity = capacity.saturating_add(change - forgotten as i64);
            if word & QUEUED != 0 {
                self.rule.hand_off(word, *capacity, &mut lines);
            }
            Some(change)
        });
        let Some(change) = changed else { over_limit() };
        self.primitive.add_capacity(change - forgotten as i64);
        change
    }

    pub(super) fn close(&self) {
        self.with(|capacity, mut lines| {
            let (Ok(word) | Err(word)) = self.rule.0.exchange(|word| Some(word | FLAGS));
            self.rule.hand_off(word | CLOSED, *capacity, &mut lines);
        });
        self.primitive.close();
    }

    pub(super) fn poll_drained(
        waiter: Pin<&mut SemaphoreWaiter<&Self>>,
        cx: &Context<'_>,
    ) -> Poll<Verdict> {
        waiter.poll(
            cx,
            |semaphore| semaphore,
            |rule, capacity, _| {
                let verdict = is_drained(rule.0.load(), *capacity).then_some(Verdict::Dismissed);
                Arrival { line: 1, request: 0, verdict }
            },
        )
    }
}
