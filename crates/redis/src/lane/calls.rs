//! Calling Redis: one call at a time, each with all that there is to tell and to ask.

use std::time::{Duration, Instant};

use super::outlook::Seen;
use super::{Awaited, Lane, Stage, Turn, after};
use crate::FleetError;
use crate::script::{Call, Reply};

/// The most waiters that one call asks for.
const MOST_WISHES: usize = 256;

/// So many late replies in a row are no passing stall.
const MOST_LATE_REPLIES: u32 = 3;

/// A replica that no notice can reach asks for a slot this soon, and then at doubling intervals up to the second.
const UNHEARD_WAIT: (Duration, Duration) = (Duration::from_millis(2), Duration::from_millis(100));

/// At an even pace, turns are asked for two round trips ahead, and this much more for timers that are late.
const AHEAD: Duration = Duration::from_millis(10);

impl Lane {
    pub(crate) fn call_by(&mut self, moment: Instant) {
        self.call_at = Some(self.call_at.map_or(moment, |planned| planned.min(moment)));
    }

    /// There is something to report within `delay`. After a failure, the next attempt sees to that.
    pub(super) fn report_within(&mut self, delay: Duration, turn: &Turn<'_>) {
        self.reports_expire =
            self.reports_expire.max(Some(after(turn.now, turn.settings.longest_effect())));
        if self.trouble.is_none() || self.call_at.is_none() {
            self.call_by(turn.now + delay);
        }
    }

    /// A notice may come after the last waiter has gone, and Redis is then told so anyway.
    pub(crate) fn hear_notice(&mut self, wait: Duration, turn: &Turn<'_>) {
        if !self.queue.is_empty() {
            self.call_by(after(turn.now, wait));
        }
    }

    /// Redis may have lost the record.
    pub(crate) fn restore(&mut self, turn: &mut Turn<'_>) {
        self.report_within(Duration::ZERO, turn);
    }

    pub(crate) fn has_untold_news(&self) -> bool {
        let is_renewal =
            self.seen.as_ref().is_some_and(|seen| seen.held == self.held && !seen.is_in_line);
        self.trouble.is_none()
            && (self.awaited.is_some()
                || !self.reports.is_empty()
                || (self.has_lease() && !is_renewal))
    }

    pub(super) fn next_call(&self) -> Option<Instant> {
        let ask_at = self.ask_at.filter(|_| {
            !self.queue.is_empty() && (self.held_back_until.is_none() || self.failure().is_some())
        });
        self.call_at.into_iter().chain(ask_at).min().filter(|_| self.awaited.is_none())
    }

    /// The call to make now, if one is due.
    pub(crate) fn start_call(&mut self, serial: u64, turn: &Turn<'_>) -> Option<Call> {
        self.next_call().filter(|&moment| moment <= turn.now).map(|_| self.call(serial, turn))
    }

    /// The call to make now that no reply to an earlier one can come.
    pub(crate) fn last_call(&mut self, serial: u64, turn: &Turn<'_>) -> Call {
        self.call(serial, turn)
    }

    fn call(&mut self, serial: u64, turn: &Turn<'_>) -> Call {
        let (now, settings) = (turn.now, turn.settings);
        (self.call_at, self.ask_at) = (None, None);
        // A replica whose replies are being lost asks for nothing, since what it was granted would lie idle.
        let may_ask =
            self.trouble.is_none() && self.outage.is_none() && self.held_back_until.is_none();
        let most = if may_ask { self.asks_at_most.unwrap_or(MOST_WISHES) } else { 0 };
        let asked: Vec<_> = self.queue.iter().take(most).map(|place| place.id).collect();
        let tickets = || asked.iter().map(|id| &self.tickets[id]);
        let runs = asked.chunk_by(|one, next| self.tickets[one].cost == self.tickets[next].cost);
        let wishes = runs.map(|run| (run.len(), self.tickets[&run[0]].cost.clone())).collect();

        let reply_time = settings.call_timeout.min(settings.renewal());
        let leaves_by = now
            + reply_time
            + tickets().map(|ticket| ticket.grace(settings)).max().unwrap_or_default();
        let arrivals = tickets().map(|ticket| after(leaves_by, ticket.transit));
        let open_until = arrivals.chain(self.open_until.filter(|_| !self.open.is_zero())).max();
        let round_trip = self.seen.as_ref().map(Seen::round_trip).unwrap_or_default();
        let call = Call {
            held: self.held,
            open: self.open.clone(),
            open_for: open_until
                .map(|moment| moment.saturating_duration_since(now))
                .unwrap_or_default(),
            even_share: self.even_share,
            ahead: (2 * round_trip + AHEAD).min(reply_time / 4),
            memory: self.seen.as_ref().map(|seen| seen.memory(turn)).unwrap_or_default(),
            wishes,
            is_try: tickets().all(|ticket| ticket.is_impatient),
            ..self.reports.tell(serial, now)
        };
        self.awaited = Some(Awaited { sent_at: now, asked, is_try: call.is_try, leaves_by });
        call
    }

    pub(crate) fn end_call(
        &mut self,
        result: Result<Reply, FleetError>,
        listens: bool,
        turn: &mut Turn<'_>,
    ) {
        let Some(awaited) = self.awaited.take() else { return };
        match result {
            Ok(reply) => self.take_in(&awaited, reply, listens, turn),
            Err(error) => self.fail(error, turn),
        }
        self.tick(turn);
        self.forget_overdue_that_left();
        self.hold_to_bounds(turn);
    }

    fn take_in(&mut self, awaited: &Awaited, reply: Reply, listens: bool, turn: &mut Turn<'_>) {
        let now = turn.now;
        if self.reports.confirm(reply.receipt) {
            self.call_by(now);
        }
        let scheduled = self.take_grants(awaited, &reply, turn);
        let is_refused = reply.granted < awaited.asked.len();
        let is_in_line = is_refused && !awaited.is_try;
        self.is_held_up = is_refused && !self.queue.is_empty();
        if scheduled < reply.granted || (is_in_line && self.queue.is_empty()) {
            self.call_by(now);
        }
        if !is_in_line {
            self.ask_at = Some(now);
        }
        if reply.granted > 0 {
            self.asks_at_most =
                self.asks_at_most.map(|most| 2 * most).filter(|&most| most < MOST_WISHES);
        }

        let unheard_wait = (2 * self.unheard_wait).clamp(UNHEARD_WAIT.0, UNHEARD_WAIT.1);
        self.unheard_wait =
            if is_in_line && reply.granted == 0 { unheard_wait } else { Duration::ZERO };
        let is_unheard = !listens || reply.is_muted;
        let come_back =
            reply.come_back.or(is_unheard.then_some(unheard_wait)).filter(|_| is_in_line);
        let renewal =
            (is_in_line || self.held > 0).then(|| awaited.sent_at + turn.settings.renewal());
        come_back
            .map(|wait| after(now, wait))
            .into_iter()
            .chain(renewal)
            .for_each(|moment| self.call_by(moment));

        let busy_for = reply.busy_for;
        self.seen = Some(Seen::new(awaited, reply, self.held, self.seen.as_ref(), turn));
        self.succeed(busy_for, turn);
    }

    /// Returns how many of the reply's grants have found a request.
    fn take_grants(&mut self, awaited: &Awaited, reply: &Reply, turn: &mut Turn<'_>) -> usize {
        // A grant is void if a pause has come since, or if the process was frozen while it was on its way.
        let is_late = turn.now >= awaited.sent_at + turn.settings.renewal();
        self.late_replies = if is_late { self.late_replies.saturating_add(1) } else { 0 };
        if self.late_replies >= MOST_LATE_REPLIES {
            let problem = "Redis keeps taking more than a third of it to answer";
            self.refuse_all(&FleetError::setting("lease", problem), turn);
        }
        if is_late || self.reports.paused_until().is_some() {
            return 0;
        }
        let mut scheduled = 0;
        for (index, &id) in awaited.asked.iter().take(reply.granted).enumerate() {
            if self.tickets.get(&id).is_some_and(|ticket| matches!(ticket.stage, Stage::Waiting)) {
                let delay = reply.delays.get(index).copied().unwrap_or_default();
                self.schedule(id, turn.now + delay, awaited.leaves_by);
                scheduled += 1;
            }
        }
        scheduled
    }
}
