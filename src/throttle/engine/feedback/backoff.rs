//! The throttle's one back-off.
//!
//! A lone refusal among successes costs a short pause. When refusals follow one another, the throttle *probes*: after
//! each pause it lets one request go, and holds the others until that one is known to have passed. The pauses grow with
//! the length of the outage.

use crate::throttle::nanos::{MILLISECOND, Nanos, SECOND, scatter};
use crate::throttle::refusal::lone_pause;

/// The pause between probes is half of what the outage has lasted, within these bounds.
const SHORTEST_PAUSE: Nanos = 100 * MILLISECOND;
const LONGEST_PAUSE: Nanos = 15 * SECOND;

/// A refusal comes quickly, and a success may take minutes. So a probe has passed once it has been out for twice as
/// long as the last refusal took, and this much more.
const PROBE_MARGIN: Nanos = 50 * MILLISECOND;

/// A refusal is one of many if more than this many came lately. Each counts for half as much after this many requests.
const WIDESPREAD: (f64, f64) = (0.9, 64.0);

/// This many recent refusals show a flood. One refusal in every eight requests keeps the count there.
const FLOOD: f64 = 11.0;

/// Most servers count by the minute or less, so a spent window has opened again after this long. What the server did
/// longer ago says little about it now.
const SPENT_WINDOW: Nanos = 65 * SECOND;

/// Where a refusal stands among the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Round {
    /// Requests have passed since the last refusal.
    First,
    /// The request left before the last refusal was known.
    Same,
    /// The first request after the last pause was refused too.
    Further,
}

/// One refusal, as the back-off needs it.
pub(super) struct Refused {
    pub(super) serial: u64,
    /// How long the server took to refuse.
    pub(super) took: Nanos,
    /// When the server said to come back, in a hint or by its counts.
    pub(super) said_until: Option<Nanos>,
    /// Whether no other request is in flight or wants to go.
    pub(super) is_alone: bool,
    /// If not, pausing is left to the throttle's user, and the refusal starts no probing.
    pub(super) backs_off: bool,
}

#[derive(Default)]
pub(crate) struct Backoff {
    /// The first request to leave after the last round of refusals. `None` until there has been one.
    round_ends: Option<u64>,
    last_refused: u64,
    recent_refusals: f64,
    /// Until when the server counts as having served lately.
    pub(crate) served_until: Nanos,
    /// The rounds of the present outage, and when it began. If the server said when to come back, it begins then.
    rounds: u32,
    began_at: Nanos,
    began_after_success: bool,
    /// Since when every answer has been a refusal with no hint.
    unhinted_since: Option<Nanos>,
    resumes_at: Nanos,
    refusal_time: Nanos,
    is_probing: bool,
    /// The probe that is out, and when it will count as passed.
    probe: Option<(u64, Nanos)>,
    has_given_up: bool,
    /// How many refusals the first round has had beyond its first.
    more_in_round: u32,
    /// Whether the last refusal was one of many, and whether it showed a flood.
    pub(crate) is_widespread: bool,
    pub(super) is_flood: bool,
}

impl Backoff {
    /// Takes note of a refusal. `next_serial` is that of the next request to leave.
    pub(super) fn refused(&mut self, refused: &Refused, next_serial: u64, now: Nanos) -> Round {
        let is_recent = now - refused.took < self.resumes_at.saturating_add(SPENT_WINDOW);
        let is_probe = self.probe.is_some_and(|probe| probe.0 == refused.serial);
        let round = match self.round_ends {
            Some(end) if refused.serial < end => Round::Same,
            Some(end) if is_recent && (refused.serial == end || is_probe) => Round::Further,
            _ => Round::First,
        };
        let distance = refused.serial.saturating_sub(self.last_refused);
        let recent = self.recent_refusals * 0.5f64.powf(distance as f64 / WIDESPREAD.1);
        match round {
            Round::First => {
                let (began_at, began_after_success) =
                    (refused.said_until.unwrap_or(now), now < self.served_until);
                *self = Self {
                    rounds: 1,
                    began_at,
                    began_after_success,
                    served_until: self.served_until,
                    ..Self::default()
                };
            }
            Round::Same => {
                // Two refusals in a row start the probing, as do any three in one round.
                self.more_in_round += 1;
                let is_dense =
                    self.last_refused.abs_diff(refused.serial) == 1 || self.more_in_round > 1;
                self.is_probing |= refused.backs_off && is_dense && self.probe.is_none();
            }
            Round::Further => {
                (self.rounds, self.is_probing) =
                    (self.rounds + 1, self.is_probing || refused.backs_off)
            }
        }
        if round != Round::Same {
            (self.round_ends, self.probe, self.resumes_at) = (Some(next_serial), None, now);
        }
        self.is_widespread = !refused.is_alone && (round != Round::First || recent > WIDESPREAD.0);
        self.is_flood = !refused.is_alone && round == Round::First && recent > FLOOD;
        self.recent_refusals = recent + 1.0;
        (self.last_refused, self.refusal_time) =
            (self.last_refused.max(refused.serial), refused.took);
        self.unhinted_since =
            refused.said_until.is_none().then(|| self.unhinted_since.unwrap_or(now));
        round
    }

    /// How long to pause. `interval` is the usual time between two requests, or 0 if there is none.
    pub(super) fn pause(
        &self,
        round: Round,
        is_alone: bool,
        hint: Option<Nanos>,
        interval: Nanos,
        now: Nanos,
    ) -> Nanos {
        let pause = match (round, hint) {
            (Round::First | Round::Same, Some(hint)) => return hint,
            (Round::Same, None) => return 0,
            (Round::First, None) if interval == 0 => lone_pause(0),
            (Round::First, None) => interval.min(lone_pause(0)),
            // If there was a hint, it has proved too short.
            (Round::Further, _) => {
                let least = if is_alone { lone_pause(self.rounds - 1) } else { SHORTEST_PAUSE };
                // A server that counts refusals recovers only if the probes are slower than its rate.
                (now.saturating_sub(self.began_at) / 2)
                    .max(interval.saturating_mul(2))
                    .clamp(least, LONGEST_PAUSE)
            }
        };
        // Up to a quarter less, so that clients that were refused together do not all come back together.
        (pause - scatter(now, pause / 4)).max(hint.unwrap_or(0))
    }

    /// Whether the outage may be no more than a window that has been spent.
    pub(crate) fn may_be_spent_window(&self, now: Nanos) -> bool {
        self.began_after_success && now < self.began_at.saturating_add(SPENT_WINDOW)
    }

    /// The server has served a request, and by its counts will serve the next at `moment`.
    pub(crate) fn served(&mut self, moment: Nanos) {
        self.served_until = moment.saturating_add(2 * SPENT_WINDOW);
    }

    /// Pauses until `resumes_at`, or until the outage has lasted for `give_up_after` if that is sooner, and returns that
    /// moment. It never shortens the present round's pause.
    pub(super) fn pause_until(
        &mut self,
        resumes_at: Nanos,
        give_up_after: Nanos,
        now: Nanos,
    ) -> Nanos {
        let gives_up_at = self.unhinted_since.map(|since| since.saturating_add(give_up_after));
        self.has_given_up =
            self.is_probing && self.rounds > 1 && gives_up_at.is_some_and(|moment| moment <= now);
        // The last probe goes as that time ends, and not a long pause later.
        let resumes_at = resumes_at.min(gives_up_at.filter(|&at| at > now).unwrap_or(resumes_at));
        self.resumes_at = self.resumes_at.max(resumes_at);
        resumes_at
    }

    /// Whether a request must fail and not wait. Once the pause is over, one may go as the next probe.
    pub(crate) fn turns_away(&self, now: Nanos) -> bool {
        self.is_probing && self.has_given_up && (now < self.resumes_at || self.probe.is_some())
    }

    pub(super) fn depart(&mut self, serial: u64, now: Nanos) {
        if self.is_probing && self.probe.is_none() {
            let patience = self.refusal_time.saturating_mul(2).saturating_add(PROBE_MARGIN);
            self.probe = Some((serial, now.saturating_add(patience)));
        }
    }

    /// The request has had an answer that is no refusal, or with `has_passed` false has ended with none.
    pub(super) fn ended(&mut self, serial: u64, has_passed: bool) {
        if self.probe.is_none_or(|probe| probe.0 != serial) {
            return;
        }
        if has_passed {
            self.stop_probing();
            self.unhinted_since = None;
        } else if self.is_probing {
            self.probe = None;
        }
    }

    #[inline]
    pub(super) fn advance(&mut self, now: Nanos) {
        if self.is_probing && now >= self.probe.map_or(self.matters_until(), |probe| probe.1) {
            self.stop_probing();
        }
    }

    /// The probe is remembered, in case its refusal is still to come.
    fn stop_probing(&mut self) {
        (self.is_probing, self.has_given_up) = (false, false);
    }

    /// Until when `requests` cannot all go, if they cannot. `NEVER` means until the first of them has gone.
    pub(super) fn holds_until(&self, requests: usize) -> Option<Nanos> {
        match self.probe {
            _ if !self.is_probing => None,
            Some((_, passes_at)) => Some(passes_at),
            None => (requests > 1).then_some(Nanos::MAX),
        }
    }

    /// Until when an idle key is worth keeping for the sake of its outage.
    pub(super) fn matters_until(&self) -> Nanos {
        if self.is_probing { self.resumes_at.saturating_add(SPENT_WINDOW) } else { 0 }
    }
}
