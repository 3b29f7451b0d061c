//! What takes a slow link or a look inside to show.

use super::*;
use crate::FleetThrottle;
use crate::script::Reply;

/// Makes one request that Redis grants after `round_trip`, each time it is asked, and lets go of it.
fn request(lane: &mut Lane, id: u64, round_trip: Duration) -> Result<(), FleetError> {
    let settings = FleetThrottle::builder("").lease(Duration::from_millis(300)).settings().unwrap();
    let mut aftermath = Aftermath::default();
    let turn = &mut Turn { settings: &settings, now: Instant::now(), aftermath: &mut aftermath };
    lane.join(TicketId(id), Amounts::default(), &Default::default(), true, turn);
    for _ in 0..10 {
        if let std::task::Poll::Ready(result) = lane.poll_granted(TicketId(id), Waker::noop(), turn)
        {
            lane.leave(TicketId(id), turn);
            return result;
        }
        lane.tick(turn);
        lane.start_call(0, turn).unwrap();
        turn.now += round_trip;
        lane.end_call(Ok(Reply::read(&[1, 1, 1, -1, 0, 0, 0]).unwrap()), true, turn);
    }
    panic!("it asks for ever");
}

#[test]
fn a_try_that_is_granted_leaves_nothing_behind() {
    let mut lane = Lane::default();
    (0..5).for_each(|id| request(&mut lane, id, Duration::ZERO).unwrap());
    assert!(lane.overdue.is_empty() && lane.tickets.is_empty() && lane.deadlines.is_empty());
}

#[test]
fn a_lease_that_is_too_short_for_the_link_is_named() {
    let result = request(&mut Lane::default(), 0, Duration::from_millis(100));
    assert!(matches!(result, Err(FleetError::Setting { name: "lease", .. })));
}
