//! Calling Redis: one call at a time, each with all that there is to tell and to ask.

use std::time::{Duration, Instant};

use super::{Lane, News, Stage, TicketId, Turn, after};
use crate::FleetError;
use crate::link::{PATIENCE, RETRY};
use crate::script::{Call, Memory, Refund, Reply, Usage};
use crate::settings::{Amounts, Settings};

/// The most waiters that one call asks for.
const MOST_WISHES: usize = 256;

/// How long everyone holds back after Redis has lost a record or come back, for the other replicas to reach it.
const HOLD_OFF: Duration = PATIENCE.saturating_add(RETRY.saturating_mul(2));

/// So many late replies in a row are no passing stall.
const MOST_LATE_REPLIES: u32 = 3;

/// A replica that no notice can reach asks for a slot this soon, and then at doubling intervals up to the second.
const UNHEARD_WAIT: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(100));

/// A call that is on its way.
pub(super) struct Awaited {
    sent_at: Instant,
    asked: Vec<TicketId>,
    /// To be told again if the call is lost.
    pub(super) news: News,
}

/// What the last reply said.
pub(super) struct Seen {
    born: u64,
    /// When its call was sent, and when it came.
    sent_at: Instant,
    pub(super) at: Instant,
    pub(super) usage: Vec<Usage>,
    pub(super) paused_until: Instant,
    pub(super) others_wait: bool,
    others_hold_slots: bool,
    /// How long after `sent_at` the record is sure to last.
    lasts: Duration,
    /// When time alone would let the first waiter go, if there was one and it would.
    ready_at: Option<Instant>,
}

impl Seen {
    pub(super) fn matters_until(&self) -> Instant {
        after(self.sent_at, self.lasts)
    }
}

pub(super) struct Outage {
    since: Instant,
    error: FleetError,
    /// The first may be only an idle connection that the server had closed.
    failures: u32,
    /// When to try the fallback again, and what it has let through.
    pub(super) fallback_at: Option<Instant>,
    pub(super) let_through: Amounts,
}

impl Lane {
    /// Why Redis counts as down, if it does.
    pub(crate) fn failure(&self) -> Option<&FleetError> {
        self.outage.as_ref().filter(|outage| outage.failures > 1).map(|outage| &outage.error)
    }

    /// How long Redis last said that the first waiter had to wait, if it was for time alone.
    pub(crate) fn wait_hint(&self, now: Instant) -> Option<Duration> {
        let seen = self.seen.as_ref()?;
        seen.ready_at
            .max(Some(seen.paused_until).filter(|&until| until > now))
            .map(|at| at.saturating_duration_since(now))
    }

    /// The call to make now, if one is due.
    pub(crate) fn start_call(&mut self, serial: u64, turn: &Turn<'_>) -> Option<Call> {
        self.call_at.take_if(|at| *at <= turn.now && self.awaited.is_none())?;
        let asked: Vec<_> = self.queue.iter().take(MOST_WISHES).map(|place| place.id).collect();
        let runs = asked.chunk_by(|one, next| self.tickets[one].cost == self.tickets[next].cost);
        let wishes = runs.map(|run| (run.len(), self.tickets[&run[0]].cost.clone())).collect();

        let mut news = std::mem::take(&mut self.news);
        // A charge may be told twice, which is safe, but a refund only once.
        let refunds = std::mem::take(&mut news.refunds).into_iter();
        let refund = |(dating, measure, amount): (super::Dating, _, _)| {
            Some(Refund { measure, receipt: *dating.get()?, amount })
        };
        let pause = news
            .pause_until
            .map_or(Duration::ZERO, |until| until.saturating_duration_since(turn.now));
        let call = Call {
            serial,
            held: self.held,
            open: self.open.clone(),
            dated: news.dated.clone(),
            dated_alone: news.dated_alone.clone(),
            refunds: refunds.filter_map(refund).collect(),
            pause: if self.was_long_cut_off(turn) { pause.max(HOLD_OFF) } else { pause },
            memory: self.memory(turn),
            wishes,
        };
        self.awaited = Some(Awaited { sent_at: turn.now, asked, news });
        Some(call)
    }

    /// If so, others may have been too, and be using their fallbacks or slots that Redis has given back.
    fn was_long_cut_off(&self, turn: &Turn<'_>) -> bool {
        let has_mattered = |outage: &Outage| {
            turn.settings.fallback.is_some() || turn.now - outage.since > turn.settings.renewal()
        };
        self.failure().is_some() && self.outage.as_ref().is_some_and(has_mattered)
    }

    fn memory(&self, turn: &Turn<'_>) -> Memory {
        let Some(seen) =
            self.seen.as_ref().filter(|seen| turn.now < seen.matters_until() || self.held > 0)
        else {
            return Memory::default();
        };
        let hold_off = match seen.others_hold_slots && turn.settings.max_concurrent.is_some() {
            // Each of them calls within one renewal.
            true => turn.settings.renewal().max(HOLD_OFF) + RETRY,
            false => HOLD_OFF.min(seen.matters_until().saturating_duration_since(turn.now)),
        };
        Memory {
            born: seen.born,
            age: turn.now - seen.at,
            hold_off,
            pause: seen.paused_until.saturating_duration_since(turn.now),
            used: seen.usage.iter().map(|usage| usage.used).collect(),
        }
    }

    pub(crate) fn end_call(
        &mut self,
        result: Result<Reply, FleetError>,
        listens: bool,
        turn: &mut Turn<'_>,
    ) {
        let Some(awaited) = self.awaited.take() else { return };
        match result {
            Ok(reply) => self.take_in(awaited, reply, listens, turn),
            Err(error) => self.fail(awaited.news, error, turn),
        }
        self.fall_back(turn);
        self.forget_overdue_that_left();
        self.hold_to_bounds(turn);
    }

    fn take_in(
        &mut self,
        Awaited { sent_at, asked, news }: Awaited,
        reply: Reply,
        listens: bool,
        turn: &mut Turn<'_>,
    ) {
        let (now, settings) = (turn.now, turn.settings);
        self.outage = None;
        news.dating.get_or_init(|| reply.receipt);

        // A grant is void if a pause has come since, or if the process was frozen while it was on its way.
        let is_late = now >= sent_at + settings.renewal();
        self.late_replies = if is_late { self.late_replies.saturating_add(1) } else { 0 };
        if self.late_replies >= MOST_LATE_REPLIES {
            let problem = "Redis keeps taking more than a third of it to answer";
            self.refuse_all(&FleetError::setting("lease", problem), turn);
        }
        let are_valid = self.news.pause_until.is_none() && !is_late;
        let mut granted = 0;
        for &id in asked.iter().take(reply.granted).filter(|_| are_valid) {
            if self.tickets.get(&id).is_some_and(|ticket| matches!(ticket.stage, Stage::Waiting)) {
                self.grant(id, None, turn);
                granted += 1;
            }
        }
        let is_in_line = reply.granted < asked.len();
        self.is_held_up = is_in_line && !self.queue.is_empty();
        if granted < reply.granted || (!self.queue.is_empty() && !is_in_line) {
            self.call_by(now);
        }

        let unheard_wait = (2 * self.unheard_wait).clamp(UNHEARD_WAIT.0, UNHEARD_WAIT.1);
        self.unheard_wait =
            if is_in_line && reply.granted == 0 { unheard_wait } else { Duration::ZERO };
        let come_back = reply.come_back.or((is_in_line && !listens).then_some(unheard_wait));
        let has_lease = is_in_line || self.held > 0;
        let calls = [
            come_back.map(|wait| after(now, wait)),
            has_lease.then(|| sent_at + settings.renewal()),
        ];
        calls.into_iter().flatten().for_each(|moment| self.call_by(moment));

        let recovery =
            reply.usage.iter().map(|usage| usage.recovery).fold(reply.pause, Duration::max);
        self.seen = Some(Seen {
            born: reply.receipt.born,
            sent_at,
            at: now,
            paused_until: after(now, reply.pause),
            others_wait: reply.others_wait,
            others_hold_slots: reply.others_hold_slots,
            lasts: if has_lease { recovery.max(settings.lease) } else { recovery },
            ready_at: reply.come_back.map(|wait| after(now, wait)),
            usage: reply.usage,
        });
    }

    fn fail(&mut self, untold: News, error: FleetError, turn: &mut Turn<'_>) {
        self.news.dated.add(&untold.dated);
        self.news.dated_alone.add(&untold.dated_alone);
        self.news.pause_until = self.news.pause_until.max(untold.pause_until);

        let (since, failures, let_through) = match self.outage.take() {
            Some(outage) => (outage.since, outage.failures.saturating_add(1), outage.let_through),
            None => (turn.now, 1, Amounts::default()),
        };
        // Waiting does not mend a wrong password or a full server.
        if failures > 1
            && !matches!(error, FleetError::Unreachable(_))
            && turn.settings.fallback.is_none()
        {
            self.refuse_all(&error, turn);
        }
        self.outage = Some(Outage { since, error, failures, fallback_at: None, let_through });
        let is_too_late =
            self.tickets.is_empty() && turn.now > after(since, longest_effect(turn.settings));
        let is_paused = self.news.pause_until.is_some_and(|until| until > turn.now);
        self.call_at = (!is_too_late || is_paused)
            .then(|| turn.now + if failures == 1 { Duration::ZERO } else { RETRY });
    }
}

/// After this long, nothing that a replica did matters to Redis.
fn longest_effect(settings: &Settings) -> Duration {
    settings.meters.iter().map(|meter| meter.rate.period()).fold(settings.lease, Duration::max)
}
