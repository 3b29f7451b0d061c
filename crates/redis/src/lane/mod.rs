//! One replica's side of one record, as a state machine that is handed the time.
//!
//! ```text
//! waiting ──Redis grants──▶ granted ──polled──▶ in transit ──answered──▶ dated ──dropped──▶ gone
//!    ▲                         │ not polled in time
//!    └─────────polled────── lapsed
//! ```
//!
//! | Module | Says |
//! |---|---|
//! | `waiting` | how a request joins, is granted, lapses or is refused |
//! | `permits` | what an answer, a settlement and a release do |
//! | `calls` | when Redis is called, with what, and what its reply does |
//! | `fallback` | who goes while Redis cannot be reached |

mod calls;
mod fallback;
mod permits;
#[cfg(test)]
mod tests;
mod waiting;

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, OnceLock};
use std::task::Waker;
use std::time::{Duration, Instant};

use baton_sync::ThrottlePermit;
use baton_sync::throttle::Priority;
use calls::{Awaited, Outage, Seen};

use crate::FleetError;
use crate::script::Receipt;
use crate::settings::{Amounts, Settings};

/// A request, in the order of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TicketId(pub(crate) u64);

/// The lesser goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    urgency: Reverse<Priority>,
    seniority: u64,
    id: TicketId,
}

/// Set once Redis has dated a batch of charges.
type Dating = Arc<OnceLock<Receipt>>;

enum Stage {
    Waiting,
    Granted,
    Lapsed,
    Refused(FleetError),
    InTransit,
    Dated(Dating),
}

struct Ticket {
    stage: Stage,
    place: Place,
    /// What it has been charged, and how much of that a settlement can still take back.
    cost: Amounts,
    refundable: Amounts,
    transit: Duration,
    /// `None` if it waits for ever.
    gives_up_at: Option<Instant>,
    is_try: bool,
    lapses: u32,
    /// When its stage ends by itself.
    deadline: Option<Instant>,
    waker: Option<Waker>,
    /// If it was the fallback that let it through.
    local: Option<ThrottlePermit>,
}

/// What Redis has yet to be told.
#[derive(Default)]
struct News {
    dated: Amounts,
    dated_alone: Amounts,
    dating: Dating,
    /// Each with its measure and its amount.
    refunds: Vec<(Dating, usize, u64)>,
    pause_until: Option<Instant>,
}

/// Foreign code, to be run once the lock is released.
#[derive(Default)]
pub(crate) struct Aftermath {
    pub(crate) wake: Vec<Waker>,
    pub(crate) replaced: Vec<Waker>,
    pub(crate) release: Vec<ThrottlePermit>,
}

/// What every step of a lane is handed.
pub(crate) struct Turn<'a> {
    pub(crate) settings: &'a Settings,
    pub(crate) now: Instant,
    pub(crate) aftermath: &'a mut Aftermath,
}

#[derive(Default)]
pub(crate) struct Lane {
    tickets: HashMap<TicketId, Ticket>,
    queue: BTreeSet<Place>,
    deadlines: BTreeSet<(Instant, TicketId)>,
    /// Past their `max_wait`, but Redis has yet to say whether they must wait at all.
    overdue: Vec<TicketId>,
    /// Whether Redis last left someone waiting.
    is_held_up: bool,
    /// The slots of the granted, the requests in transit and the dated, and the cost of the first two.
    held: usize,
    open: Amounts,
    news: News,
    /// When to call next, and the call that is on its way. There is only one at a time.
    call_at: Option<Instant>,
    awaited: Option<Awaited>,
    /// How long to wait for a slot before asking again, if no notice can come.
    unheard_wait: Duration,
    /// How many in a row came too late for their grants to be used.
    late_replies: u32,
    seen: Option<Seen>,
    outage: Option<Outage>,
}

/// A moment `span` from `now`, or one that never comes.
pub(crate) fn after(now: Instant, span: Duration) -> Instant {
    const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 3_600);
    now + span.min(CENTURY)
}

impl Lane {
    pub(crate) fn queued(&self) -> usize {
        self.queue.len()
    }

    pub(crate) fn in_flight(&self) -> usize {
        self.held
    }

    /// When it next has something to do. `None` if nothing but a reply or a request can give it any.
    pub(crate) fn due_at(&self) -> Option<Instant> {
        let call_at = self.call_at.filter(|_| self.awaited.is_none());
        let forget_at = self.seen.as_ref().filter(|_| self.is_at_rest()).map(Seen::matters_until);
        let fallback_at = self.outage.as_ref().and_then(|outage| outage.fallback_at);
        [call_at, self.deadlines.first().map(|first| first.0), fallback_at, forget_at]
            .into_iter()
            .flatten()
            .min()
    }

    /// Whether nobody waits or holds anything, and Redis has been told so or cannot be.
    pub(crate) fn is_idle(&self) -> bool {
        let is_told = self.awaited.is_none() && self.call_at.is_none();
        self.queue.is_empty() && self.held == 0 && (is_told || self.failure().is_some())
    }

    fn is_at_rest(&self) -> bool {
        self.tickets.is_empty() && self.awaited.is_none() && self.call_at.is_none()
    }

    /// It is kept for as long as it could help to restore the record.
    pub(crate) fn can_be_forgotten(&self, now: Instant) -> bool {
        self.is_at_rest() && self.seen.as_ref().is_none_or(|seen| seen.matters_until() <= now)
    }

    /// Does what time alone has made due, apart from calling.
    pub(crate) fn tick(&mut self, turn: &mut Turn<'_>) {
        while let Some(&(_, id)) = self.deadlines.first().filter(|first| first.0 <= turn.now) {
            self.set_deadline(id, None);
            match self.ticket(id).stage {
                Stage::Waiting | Stage::Lapsed => self.time_out(id, turn),
                Stage::Granted => self.lapse(id, turn),
                Stage::InTransit => self.date(id, turn),
                Stage::Refused(_) | Stage::Dated(_) => {}
            }
        }
        self.fall_back(turn);
    }

    fn ticket(&mut self, id: TicketId) -> &mut Ticket {
        self.tickets.get_mut(&id).expect("a ticket is kept until its owner lets go of it")
    }

    fn set_deadline(&mut self, id: TicketId, deadline: Option<Instant>) {
        if let Some(former) = std::mem::replace(&mut self.ticket(id).deadline, deadline) {
            self.deadlines.remove(&(former, id));
        }
        self.deadlines.extend(deadline.map(|deadline| (deadline, id)));
    }

    pub(crate) fn call_by(&mut self, moment: Instant) {
        self.call_at = Some(self.call_at.map_or(moment, |planned| planned.min(moment)));
    }

    /// Calls within `delay`. While Redis is down, the retries see to that.
    fn call_soon(&mut self, delay: Duration, turn: &Turn<'_>) {
        match &mut self.outage {
            Some(outage) if self.call_at.is_some() || self.awaited.is_some() => {
                outage.fallback_at = turn.settings.fallback.is_some().then_some(turn.now);
            }
            _ => self.call_by(turn.now + delay),
        }
    }
}
