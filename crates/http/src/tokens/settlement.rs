//! Correcting a call's charge by its response, and learning from that.

use baton_sync::throttle::limiter::{Permit, Remaining, ServerRefusal};

use super::learned::{Counts, Tokens};
use super::usage::{Ending, UsageReader};
use super::{Costs, Reservation, costs};
use crate::body::Observer;
use crate::lock;

pub(super) struct Settlement {
    pub(super) reservation: Reservation,
    pub(super) reader: UsageReader,
}

impl Observer for Settlement {
    fn observe(&mut self, bytes: &[u8]) -> bool {
        self.reader.feed(bytes)
    }

    fn settle(self: Box<Self>, permit: &mut dyn Permit) {
        let (call, Some(usage)) = (self.reservation, self.reader.finish()) else { return };
        if usage.ending == Ending::Overload {
            let mut refusal = ServerRefusal::default();
            refusal.max_pause = call.max_pause;
            permit.refused(&refusal);
        }
        if usage.ending != Ending::Reply {
            permit.failed();
        }
        let Some(input) = usage.input.or(call.estimate.map(|it| it.input)) else { return };
        let (estimate, output) = (call.estimate.unwrap_or_default(), usage.output.unwrap_or(0));
        let total = input.saturating_add(output).max(usage.total.unwrap_or(0));
        let used = costs(total, input, output);
        let never_began = usage.ending != Ending::Reply && output == 0;
        let is_all_seen = never_began || !(usage.is_measured && estimate.reasons);
        let mut is_refunded = is_all_seen;
        if usage.ending == Ending::Reply {
            let learned = &mut lock(&call.learned);
            if is_all_seen {
                learned.measured(estimate.input, Tokens { input, output });
            }
            is_refunded &= learned.replied(call.judge_counts(&used), call.departure);
        }
        for ((budget, whole), (_, used)) in call.undiscounted.into_iter().zip(used) {
            permit.settle_estimate(budget, if is_refunded { used } else { used.max(whole) });
        }
    }
}

impl Reservation {
    /// A server that reserves has at least half of the estimate out when it answers, since OpenAI counts the larger half.
    ///
    /// An early call does not count. A discount gains something only if the server's budget stays that full while it is in use.
    fn judge_counts(&self, used: &Costs) -> Counts {
        let shows_less = |quota: &Remaining| {
            let out = quota.limit.map(|limit| limit.saturating_sub(quota.left));
            self.undiscounted.iter().zip(used).any(|(&(of, whole), &(_, used))| {
                of == quota.of && out.is_some_and(|out| out.saturating_add(used) < whole / 2)
            })
        };
        match self.departure.is_none_or(|it| !it.is_early) && self.counts.iter().any(shows_less) {
            true => Counts::DoNotReserve,
            false if self.counts.is_empty() => Counts::Missing,
            false => Counts::MayReserve,
        }
    }
}
