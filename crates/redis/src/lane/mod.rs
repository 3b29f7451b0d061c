//! One replica's side of one record, as a state machine that is handed the time.
//!
//! ```text
//! waiting ──Redis grants──▶ scheduled ──its time──▶ granted ──polled──▶ in transit ──answered──▶ dated ──dropped──▶ gone
//!    ▲                                                 │ not polled in time
//!    └───────────────────────polled──────────────── lapsed
//! ```
//!
//! | Module | Says |
//! |---|---|
//! | `waiting` | how a request joins, lapses or is refused |
//! | `grants` | what a request that Redis has granted must still pass here |
//! | `permits` | what an answer, a settlement and a release do |
//! | `refusals` | what a server's refusals and counts do |
//! | `reports` | what Redis has yet to be told, or to confirm |
//! | `calls` | when Redis is called, with what, and what its reply does |
//! | `outlook` | what the last reply said |
//! | `failures` | when Redis counts as down, and how it is tried again |
//! | `fallback` | who goes meanwhile |

mod calls;
mod failures;
mod fallback;
mod grants;
mod outlook;
mod permits;
mod refusals;
mod reports;
#[cfg(all(test, feature = "tokio"))]
mod simulation;
#[cfg(test)]
mod tests;
mod waiting;

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::task::Waker;
use std::time::{Duration, Instant};

use baton_sync::throttle::{Priority, Request};
use baton_sync::{ThrottleError, ThrottlePermit};
use failures::Trouble;
use fallback::Allowance;
use outlook::Seen;
use reports::{Dating, Reports};

use crate::FleetError;
use crate::agenda::{Due, Urgency};
use crate::health::Recovery;
use crate::report::Event;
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

enum Stage {
    Waiting,
    /// Redis has granted it, and takes it to have left by this moment.
    Scheduled {
        leaves_by: Instant,
    },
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
    is_cost_estimated: bool,
    /// The longest that it is in transit, and whether the back-off may estimate a shorter time.
    transit: Duration,
    estimates_transit: bool,
    /// `None` if it waits for ever.
    gives_up_at: Option<Instant>,
    /// What it is refused with then, and whether that is as soon as it would have to wait.
    refusal: ThrottleError,
    is_impatient: bool,
    lapses: u32,
    /// When its stage ends by itself.
    deadline: Option<Instant>,
    waker: Option<Waker>,
    /// Its request to the replica's back-off, and from its grant until it leaves, its permit from there.
    backoff: Option<Request>,
    backoff_permit: Option<ThrottlePermit>,
    fallback_permit: Option<ThrottlePermit>,
    /// Whether the fallback let it through without Redis.
    is_alone: bool,
}

/// A call that is on its way.
struct Awaited {
    sent_at: Instant,
    asked: Vec<TicketId>,
    /// Whether it left the replica out of the line.
    is_try: bool,
    /// Redis takes whatever it grants to have left by then.
    leaves_by: Instant,
}

/// Foreign code, to be run once the lock is released.
#[derive(Default)]
pub(crate) struct Aftermath {
    pub(crate) wake: Vec<Waker>,
    pub(crate) replaced: Vec<Waker>,
    pub(crate) release: Vec<ThrottlePermit>,
    pub(crate) events: Vec<Event>,
}

impl Drop for Aftermath {
    fn drop(&mut self) {
        self.wake.drain(..).for_each(Waker::wake);
    }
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
    /// Until when the back-off, the fallback or a recovery holds up the first waiter. Redis is asked for nothing meanwhile.
    held_back_until: Option<Instant>,
    /// The most waiters that the next call asks for, if it is fewer than usual.
    asks_at_most: Option<usize>,
    /// The slots of the scheduled, the granted, the requests in transit and the dated, and the cost of the first three.
    held: usize,
    open: Amounts,
    /// When all of that cost will have arrived.
    open_until: Option<Instant>,
    reports: Reports,
    /// The share of the rates that the back-off has fallen back on.
    even_share: Option<f64>,
    /// When to call next in any case, and when for those who wait. There is only one call on its way at a time.
    call_at: Option<Instant>,
    ask_at: Option<Instant>,
    awaited: Option<Awaited>,
    /// How long to wait for a slot before asking again, if no notice can come.
    unheard_wait: Duration,
    /// How many in a row came too late for their grants to be used.
    late_replies: u32,
    seen: Option<Seen>,
    /// How its own last calls failed, and why Redis is down for the whole replica.
    trouble: Option<Trouble>,
    outage: Option<FleetError>,
    /// After this, nothing that it has yet to report matters any more.
    reports_expire: Option<Instant>,
    recovery: Option<Recovery>,
    allowance: Option<Allowance>,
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

    /// When it next has something to do, unless a reply or a request comes first.
    pub(crate) fn due(&self) -> Due {
        let forget_at = self.seen.as_ref().filter(|_| self.is_at_rest()).map(Seen::matters_until);
        let deadline = self.deadlines.first().map(|first| first.0);
        let timers = [deadline, self.held_back_until, self.gives_up_reporting_at(), forget_at];
        let urgency = if self.held > 0 || self.has_lease() || !self.reports.is_empty() {
            Urgency::Lease
        } else if self.queue.is_empty() {
            Urgency::Restore
        } else {
            Urgency::Request
        };
        Due {
            timer: timers.into_iter().flatten().min(),
            call: self.next_call().map(|moment| (urgency, moment)),
        }
    }

    /// Whether nobody waits or holds anything, and Redis has been told so or cannot be.
    pub(crate) fn is_idle(&self) -> bool {
        let is_told = self.awaited.is_none() && self.call_at.is_none();
        self.queue.is_empty() && self.held == 0 && (is_told || self.failure().is_some())
    }

    pub(crate) fn is_at_rest(&self) -> bool {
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
                Stage::Scheduled { leaves_by } => self.begin_turn(id, leaves_by, turn),
                Stage::Granted => self.lapse(id, turn),
                Stage::InTransit => self.date(id, turn),
                Stage::Refused(_) | Stage::Dated(_) => {}
            }
        }
        if self.held_back_until.is_some_and(|moment| moment <= turn.now) {
            self.look_again(turn);
        }
        if self.gives_up_reporting_at().is_some_and(|moment| moment <= turn.now) {
            self.give_up_reporting();
        }
    }

    fn ticket(&mut self, id: TicketId) -> &mut Ticket {
        self.tickets.get_mut(&id).expect("a ticket is kept until its owner lets go of it")
    }

    /// Those that `pick` picks, in the order of the queue.
    fn tickets_at(&self, pick: impl Fn(&Stage) -> bool) -> Vec<TicketId> {
        let picked = self.tickets.values().filter(|ticket| pick(&ticket.stage));
        BTreeSet::from_iter(picked.map(|ticket| ticket.place))
            .iter()
            .map(|place| place.id)
            .collect()
    }

    fn set_deadline(&mut self, id: TicketId, deadline: Option<Instant>) {
        if let Some(former) = std::mem::replace(&mut self.ticket(id).deadline, deadline) {
            self.deadlines.remove(&(former, id));
        }
        self.deadlines.extend(deadline.map(|deadline| (deadline, id)));
    }
}
