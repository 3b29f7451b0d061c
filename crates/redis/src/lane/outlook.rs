//! What the last reply said, and what can be told from it without asking again.

use std::time::{Duration, Instant};

use baton_sync::throttle::limiter::Balance;

use super::{Awaited, Lane, Turn, after};
use crate::script::{Memory, Reply, Usage};
use crate::settings::{Amounts, RETRY};

pub(super) struct Seen {
    born: u64,
    /// When its call was sent, and when it came.
    sent_at: Instant,
    pub(super) at: Instant,
    pub(super) usage: Vec<Usage>,
    pub(super) paused_until: Instant,
    pub(super) others_wait: bool,
    others_hold_slots: bool,
    /// What the record has for this replica: how many slots, and whether a place in the line.
    pub(super) held: usize,
    pub(super) is_in_line: bool,
    /// How long after `sent_at` the record is sure to last.
    lasts: Duration,
    /// When time alone would let the first waiter go, if there was one and it would.
    ready_at: Option<Instant>,
    /// When the rates will probably let a request go, and the earliest that they can.
    likely_at: Instant,
    closed_until: Instant,
}

impl Seen {
    pub(super) fn new(
        call: &Awaited,
        reply: Reply,
        held: usize,
        former: Option<&Self>,
        turn: &Turn<'_>,
    ) -> Self {
        let is_in_line = reply.granted < call.asked.len() && !call.is_try;
        let recovery =
            reply.usage.iter().map(|usage| usage.recovery).fold(reply.pause, Duration::max);
        // A call that asked for nothing says nothing of how long a large cost must wait.
        let former_likely_at =
            former.filter(|_| call.asked.is_empty()).map(|former| former.likely_at);
        Self {
            born: reply.receipt.born,
            sent_at: call.sent_at,
            at: turn.now,
            paused_until: after(turn.now, reply.pause),
            others_wait: reply.others_wait,
            others_hold_slots: reply.others_hold_slots,
            held,
            is_in_line,
            lasts: if is_in_line || held > 0 {
                recovery.max(turn.settings.lease)
            } else {
                recovery
            },
            ready_at: reply.come_back.map(|wait| after(turn.now, wait)),
            likely_at: former_likely_at
                .into_iter()
                .fold(after(turn.now, reply.likely_wait), Instant::max),
            closed_until: after(call.sent_at, reply.certain_wait),
            usage: reply.usage,
        }
    }

    pub(super) fn matters_until(&self) -> Instant {
        after(self.sent_at, self.lasts)
    }

    pub(super) fn round_trip(&self) -> Duration {
        self.at - self.sent_at
    }

    /// What the script needs to restore the record. It is nothing if the record may have expired by now.
    pub(super) fn memory(&self, turn: &Turn<'_>) -> Memory {
        let (settings, left) =
            (turn.settings, self.matters_until().saturating_duration_since(turn.now));
        if left.is_zero() {
            return Memory::default();
        }
        let hold_off = match self.others_hold_slots && settings.max_concurrent.is_some() {
            // Each of them calls within one renewal.
            true => settings.renewal().max(settings.hold_off()) + RETRY,
            false => settings.hold_off().min(left),
        };
        Memory {
            born: self.born,
            age: turn.now - self.at,
            hold_off,
            pause: self.paused_until.saturating_duration_since(turn.now),
            used: self.usage.iter().map(|usage| usage.used).collect(),
        }
    }
}

impl Lane {
    pub(crate) fn is_in_line(&self) -> bool {
        self.seen.as_ref().is_some_and(|seen| seen.is_in_line)
    }

    /// Whether the record had anything for this replica at the last reply.
    pub(super) fn has_lease(&self) -> bool {
        self.seen.as_ref().is_some_and(|seen| seen.is_in_line || seen.held > 0)
    }

    /// Whether Redis would refuse any request now, whatever has happened since it last replied.
    pub(super) fn is_known_closed(&self, now: Instant) -> bool {
        self.failure().is_none() && self.seen.as_ref().is_some_and(|seen| now < seen.closed_until)
    }

    /// How long the first waiter has to wait, if that is known to be for time alone.
    pub(super) fn retry_after(&self, now: Instant) -> Option<Duration> {
        let seen = self.seen.iter().flat_map(|seen| [seen.paused_until, seen.closed_until]);
        let blocked = seen.chain(self.held_back_until).filter(|&until| until > now);
        let ready_at = blocked.chain(self.seen.as_ref().and_then(|seen| seen.ready_at)).max();
        ready_at.map(|moment| moment.saturating_duration_since(now))
    }

    /// How long the rates and the pause will probably hold a request.
    pub(crate) fn wait_hint(&self, now: Instant) -> Option<Duration> {
        let likely = self.seen.as_ref().map(|seen| seen.likely_at.saturating_duration_since(now));
        self.retry_after(now).max(likely)
    }

    /// What each meter had left at the last reply, for requests of this cost.
    pub(crate) fn balances(&self, cost: &Amounts, turn: &Turn<'_>) -> Vec<Balance> {
        let Some(seen) = &self.seen else { return Vec::new() };
        let wait = seen.likely_at.saturating_duration_since(turn.now);
        let balances = turn.settings.meters.iter().zip(&seen.usage).map(|(meter, usage)| {
            let (rate, each) = (meter.rate, cost.of(meter.measure).max(1));
            let room = if seen.paused_until > turn.now {
                0
            } else {
                rate.capacity().saturating_sub(usage.used)
            };
            let left =
                if rate.is_even() { room.min(if wait.is_zero() { each } else { 0 }) } else { room };
            let full_at = after(seen.at, usage.recovery.max(usage.and_in_transit));
            let mut balance = Balance::new(
                meter.limit,
                rate,
                left,
                full_at.saturating_duration_since(turn.now).max(wait),
            );
            if left < each {
                balance.more_in = wait;
            } else if rate.is_bucket() || rate.is_even() {
                balance.more_in =
                    rate.period().mul_f64((each as f64 / rate.count() as f64).min(1.0));
            }
            balance
        });
        balances.collect()
    }
}
