//! What the heartbeat and the subscription find.

use std::time::Instant;

use super::Replica;
use crate::FleetError;
use crate::health::Hearing;
use crate::key::Key;
use crate::lane::Lane;
use crate::report::Event;

impl Replica {
    pub(super) fn want_beat(&self) {
        self.beats_wanted.notify_one();
    }

    pub(crate) fn is_cut_off(&self) -> bool {
        self.state().health.outage.is_some()
    }

    /// Redis was of no use on connecting.
    pub(crate) fn start_cut_off(&self, error: FleetError) {
        self.locked(|state, turn| {
            state.health.suspect(turn.now);
            state.health.beat_failed(turn.now, error, turn.now);
        });
    }

    /// The record that was last in use, if the next heartbeat is likely to fail or its failure would mean an outage.
    pub(crate) fn record_to_probe(&self) -> Option<Key> {
        let state = self.state();
        (state.has_missed_beat || state.health.is_suspect()).then(|| {
            state.last_answered.clone().unwrap_or_else(|| self.settings.root.as_bytes().into())
        })
    }

    pub(crate) fn end_beat(
        &self,
        began: Instant,
        error: Option<FleetError>,
        has_reached_record: bool,
    ) {
        let is_undecided = self.locked(|state, turn| {
            let now = turn.now;
            state.has_missed_beat = error.as_ref().is_some_and(FleetError::is_unreachable);
            state.change_health(turn, |health| match error {
                Some(error) if error.is_unreachable() && !has_reached_record => {
                    health.beat_failed(began, error, now)
                }
                _ => (health.reached(error.as_ref(), &self.settings, now), false).1,
            })
        });
        if is_undecided {
            self.want_beat();
        }
    }

    pub(crate) fn has_marker(&self) -> bool {
        self.state().has_marker
    }

    pub(crate) fn gain_marker(&self) {
        self.state().has_marker = true;
    }

    /// Redis has lost its data. Each lane restores its record, and the replica holds back while others do the same.
    pub(crate) fn lose_marker(&self) {
        self.locked(|state, turn| {
            if std::mem::take(&mut state.has_marker) {
                state.health.lost(&self.settings, turn.now);
                state.step_each(|_| true, turn, Lane::restore);
                turn.aftermath.events.push(Event::DataLost);
            }
        });
        self.want_beat();
    }

    pub(crate) fn set_hearing(&self, hearing: Hearing, cause: Option<&FleetError>) {
        self.locked(|state, turn| {
            let has_changed = std::mem::replace(&mut state.hearing, hearing) != hearing;
            if has_changed {
                // Those that wait may have missed a notice, and the record must know whether to send them any.
                state.step_each(Lane::is_in_line, turn, |lane, turn| lane.call_by(turn.now));
            }
            let was_reported = std::mem::replace(&mut state.has_reported_deafness, cause.is_some());
            turn.aftermath.events.extend(match cause {
                Some(cause) => (!was_reported).then(|| Event::NoticesStopped(cause.clone())),
                None => {
                    (has_changed && hearing == Hearing::Listening).then_some(Event::NoticesHeard)
                }
            });
        });
    }
}
