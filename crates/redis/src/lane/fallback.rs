//! Letting requests through a local throttle while Redis is down.

use std::time::{Duration, Instant};

use baton_sync::throttle::Limit;
use baton_sync::{Rate, Throttle, ThrottleError};

use super::{Lane, Turn, after};
use crate::settings::{Amounts, COST, Settings};

/// How soon to look again if the fallback waits for something that another key holds.
const LOOK_AGAIN: Duration = Duration::from_millis(20);

fn per_second(rate: Rate) -> f64 {
    rate.count() as f64 / rate.period().as_secs_f64()
}

impl Lane {
    pub(super) fn fall_back(&mut self, turn: &mut Turn<'_>) {
        let Some(fallback) = turn.settings.fallback.as_ref().filter(|_| self.failure().is_some())
        else {
            self.outage.iter_mut().for_each(|outage| outage.fallback_at = None);
            return;
        };
        let rates = fallback.rates();
        let look_at = loop {
            let Some(id) = self.queue.first().map(|place| place.id) else { break None };
            let (cost, transit) = (self.tickets[&id].cost.clone(), self.tickets[&id].transit);
            let held_until = self
                .held_back_until(&cost, &rates, turn.settings)
                .filter(|&until| until > turn.now);
            if held_until.is_some() || !self.has_slot_under(fallback) {
                break held_until;
            }
            let named = rates.iter().filter_map(|&(limit, _)| match limit {
                Limit::NamedBudget(name) => Some((name, cost.of(turn.settings.measure_of(limit)?))),
                _ => None,
            });
            let request = fallback.request().cost(cost.of(COST)).or_max_transit(transit);
            match named
                .fold(request, |request, (name, amount)| request.named_cost(name, amount))
                .try_acquire()
            {
                Ok(permit) => {
                    self.outage.iter_mut().for_each(|outage| outage.let_through.add(&cost));
                    self.grant(id, Some(permit), turn);
                }
                Err(ThrottleError::NotReady { retry_after }) => {
                    break Some(after(turn.now, retry_after.unwrap_or(LOOK_AGAIN)));
                }
                Err(refusal) => self.refuse(id, refusal.into(), turn),
            }
        };
        self.outage.iter_mut().for_each(|outage| outage.fallback_at = look_at);
    }

    /// The slots that Redis granted before it went count against the fallback's too.
    fn has_slot_under(&self, fallback: &Throttle) -> bool {
        fallback.stats().max_concurrent.is_none_or(|slots| self.held < slots)
    }

    /// The fallback starts with all its room, but the server has seen what the fleet spent. Until that stops
    /// counting, a replica takes only its share of what was left. It also keeps to a pause.
    fn held_back_until(
        &self,
        cost: &Amounts,
        rates: &[(Limit, Rate)],
        settings: &Settings,
    ) -> Option<Instant> {
        let told_pause = self.awaited.as_ref().and_then(|awaited| awaited.news.pause_until);
        let paused_until = self.news.pause_until.max(told_pause);
        let Some((seen, outage)) = self.seen.as_ref().zip(self.outage.as_ref()) else {
            return paused_until;
        };
        let exhausted = settings.meters.iter().zip(&seen.usage).filter(|(meter, usage)| {
            let alike = rates
                .iter()
                .filter(|(limit, _)| settings.measure_of(*limit) == Some(meter.measure));
            let share = alike
                .map(|&(_, rate)| per_second(rate) / per_second(meter.rate))
                .fold(1.0, f64::min);
            let wanted =
                outage.let_through.of(meter.measure).saturating_add(cost.of(meter.measure));
            wanted as f64 > share * meter.rate.capacity().saturating_sub(usage.used) as f64
        });
        let recovered =
            exhausted.map(|(_, usage)| after(seen.at, usage.recovery + usage.and_in_transit)).max();
        recovered.max(paused_until).max(Some(seen.paused_until))
    }
}
