//! Who goes next.
//!
//! Whoever changes a throttle, by a release, an answer, a setting or the timer, makes the moves that
//! [`Admission::next`] names until it says to rest. So everyone who fits is woken together, and nothing
//! depends on any one future being polled.

use super::Admission;
use super::queue::{Queue, Standing, TicketId};
use crate::throttle::nanos::{NEVER, Nanos};

/// How long an invitation holds its share: a tenth of a second. That outlasts any healthy executor's
/// delay, and is all that a forgotten future can cost those behind it.
pub(super) const GRACE: Nanos = 100_000_000;

pub(super) enum Move {
    /// Set its share aside, and wake it.
    Invite(TicketId),
    /// Give its share to those behind. It keeps its seniority.
    Lapse(TicketId),
    /// Take its invitation back, and have it wait at its old place.
    Recall(TicketId),
    TimeOut(TicketId),
    Rest(Deadlines),
}

/// When time alone will call for another move.
#[derive(Clone, Copy)]
pub(crate) struct Deadlines {
    /// For a rate, a pause or `max_wait`.
    pub(crate) limits: Nanos,
    /// For an invitation that may not be taken up.
    pub(crate) grace: Nanos,
    /// If not, nobody gains by a lapse, and it can wait until someone comes.
    pub(crate) grace_matters: bool,
}

impl Deadlines {
    pub(crate) const NONE: Self = Self { limits: NEVER, grace: NEVER, grace_matters: false };
}

/// What the throttle's own state does not say.
#[derive(Clone, Copy, Default)]
pub(super) struct Circumstances {
    /// A lapsed waiter that is being polled.
    pub(super) back_from_lapse: Option<TicketId>,
    /// A waiter that fits here, but not yet at the shared throttle.
    pub(super) waits_for_shared: Option<TicketId>,
}

impl Admission {
    #[inline]
    pub(super) fn next(&self, queue: &Queue, circumstances: Circumstances) -> Move {
        let (ledger, now) = (&self.ledger, self.ledger.now());
        let mut rest = Deadlines::NONE;

        // An invitation stands for the grace, and while it can be kept.
        if let Some(oldest) = queue.oldest_invited() {
            if let Standing::Invited { until } = queue[oldest].standing() {
                rest.grace = until;
            }
            if rest.grace <= now {
                return Move::Lapse(oldest);
            }
            if !ledger.can_keep_its_promises() {
                return Move::Recall(queue.invited_newest_first().next().unwrap_or(oldest));
            }
        }

        // Only the front can be invited.
        let front = queue.front();
        if let Some(front) = front.filter(|&front| Some(front) != circumstances.waits_for_shared) {
            let Some(obstacle) = ledger.obstacle(&queue[front].cost) else {
                return Move::Invite(front);
            };
            rest.limits = ledger.worth_a_look_at(obstacle);
        }

        // One that is back from a lapse goes ahead of its juniors' invitations.
        let returner = circumstances.back_from_lapse.map(|id| &queue[id]);
        if let Some(returner) = returner.filter(|returner| returner.standing().is_waiting()) {
            let mut invited = queue.invited_newest_first();
            if let Some(junior) = invited.find(|&id| queue[id].rank > returner.rank) {
                return Move::Recall(junior);
            }
        }

        // Everyone has the same `max_wait`, so the oldest is the first to reach it.
        let has_max_wait = self.policy.max_wait != NEVER;
        rest.grace_matters = front.is_some() || has_max_wait;
        if let Some(oldest) = has_max_wait.then(|| queue.oldest()).flatten() {
            let deadline = queue[oldest].arrived.saturating_add(self.policy.max_wait);
            if deadline <= now {
                return Move::TimeOut(oldest);
            }
            rest.limits = rest.limits.min(deadline);
        }
        Move::Rest(rest)
    }
}
