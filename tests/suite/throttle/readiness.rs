//! Tower's contract, against tower's own layers.

use std::future::{Ready, pending, poll_fn, ready};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::task::{Context, Poll};

use baton_sync::throttle::ThrottleLayer;
use baton_sync::{Rate, Throttle, ThrottleError};
use tower::balance::p2c::Balance;
use tower::buffer::Buffer;
use tower::discover::ServiceList;
use tower::limit::ConcurrencyLimit;
use tower::load::Constant;
use tower::load_shed::error::Overloaded;
use tower::{BoxError, Layer, Service, ServiceBuilder, ServiceExt, service_fn};

use super::{MILLI, SECOND, drain, on_manual_clock, slots};
use crate::support::{Manual, now, waiting};

fn echo() -> impl Service<u32, Response = u32, Error = BoxError, Future: Send> + Clone + Send {
    service_fn(|n: u32| ready(Ok(n)))
}

fn refusal<T: std::fmt::Debug>(result: Result<T, BoxError>) -> ThrottleError {
    *result.unwrap_err().downcast().unwrap()
}

fn both_forms(throttle: &Throttle) -> [ThrottleLayer; 2] {
    let layer = ThrottleLayer::new(throttle.clone());
    [layer.clone(), layer.with_backpressure()]
}

/// A service that is ready when it is told to be. The tests poll again by hand.
#[derive(Clone, Default)]
struct Door {
    is_open: Arc<AtomicBool>,
    calls: Arc<AtomicUsize>,
}

impl Service<()> for Door {
    type Response = ();
    type Error = BoxError;
    type Future = Ready<Result<(), BoxError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        if self.is_open.load(SeqCst) { Poll::Ready(Ok(())) } else { Poll::Pending }
    }

    fn call(&mut self, (): ()) -> Self::Future {
        self.calls.fetch_add(1, SeqCst);
        ready(Ok(()))
    }
}

#[tokio::test(start_paused = true)]
async fn requests_that_queue_hold_none_of_a_shared_buffer() {
    let (throttle, _) = on_manual_clock(Throttle::builder());
    throttle.pause_for(3_600 * SECOND);
    let buffer = Buffer::new(echo(), 4);
    let _paused = both_forms(&throttle)
        .map(|layer| [1, 2, 3, 4].map(|n| waiting(layer.layer(buffer.clone()).oneshot(n))));
    assert_eq!(tokio::time::timeout(SECOND, buffer.oneshot(5)).await.unwrap().unwrap(), 5);
}

#[test]
fn waiting_for_the_inner_service_is_within_max_queue_max_wait_and_close() {
    for form in 0..2 {
        let (throttle, clock) =
            on_manual_clock(Throttle::builder().max_queue(2).max_wait(10 * MILLI));
        let service = both_forms(&throttle)[form].layer(Door::default());
        let mut first = waiting(service.clone().oneshot(()));
        clock.advance(5 * MILLI);
        let mut second = waiting(service.clone().oneshot(()));
        assert_eq!(refusal(now(service.clone().oneshot(()))), ThrottleError::QueueFull);
        clock.advance(5 * MILLI);
        assert_eq!(refusal(first.woken()), ThrottleError::TimedOut);
        throttle.close();
        assert_eq!(refusal(second.woken()), ThrottleError::Closed);
        assert_eq!(throttle.stats().admitted, 0);
    }
}

#[test]
fn requests_do_not_leave_in_a_bunch_when_the_inner_service_recovers() {
    for form in 0..2 {
        let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(1)));
        let door = Door::default();
        let service = both_forms(&throttle)[form].layer(door.clone());
        let mut requests = [(); 5].map(|()| waiting(service.clone().oneshot(())));
        for _ in 0..20 {
            clock.advance(SECOND);
            assert!(requests.iter_mut().all(|request| request.poll().is_pending()));
        }
        door.is_open.store(true, SeqCst);
        requests.iter_mut().for_each(|request| drop(request.poll()));
        assert_eq!(door.calls.load(SeqCst), 1);
        clock.advance(SECOND);
        assert!(requests[1].woken().is_ok());
    }
}

#[test]
fn a_request_that_must_queue_again_gives_the_inner_service_back() {
    let (throttle, _) = on_manual_clock(Throttle::builder());
    let mut limited = ConcurrencyLimit::new(echo(), 1);
    now(limited.ready()).unwrap();
    let mut request =
        waiting(ThrottleLayer::new(throttle.clone()).layer(limited.clone()).oneshot(1));
    throttle.pause_for(SECOND);
    now(limited.call(0)).unwrap();
    assert!(request.poll().is_pending());
    assert_eq!(now(limited.oneshot(2)).unwrap(), 2);
    throttle.resume();
    assert_eq!(request.woken().unwrap(), 1);
}

#[tokio::test]
async fn a_balancer_stops_sending_to_a_closed_throttle() {
    for form in 0..2 {
        let throttles = [(); 2].map(|()| Throttle::builder().build().unwrap());
        let endpoints = throttles
            .each_ref()
            .map(|throttle| Constant::new(both_forms(throttle)[form].layer(echo()), 0));
        let mut balancer = Balance::new(ServiceList::new(endpoints));
        for n in 0..40 {
            if n == 10 {
                throttles[0].close();
            }
            assert_eq!(balancer.ready().await.unwrap().call(n).await.unwrap(), n);
        }
    }
}

#[tokio::test]
async fn calls_over_boxed_errors_and_borrowed_requests_can_be_spawned() {
    let layer = ThrottleLayer::new(Throttle::builder().build().unwrap());
    let stack = ServiceBuilder::new().layer(layer.clone()).timeout(60 * SECOND);
    let mut boxed = stack.service(service_fn(|n: u32| async move { Ok::<_, BoxError>(n) }));
    let mut borrowed = layer
        .layer(service_fn(|text: &'static str| async move { Ok::<_, std::io::Error>(text.len()) }));
    let task = tokio::spawn(async move {
        poll_fn(|cx| boxed.poll_ready(cx)).await.unwrap();
        let first = boxed.ready().await.unwrap().call(1).await.unwrap();
        let second = borrowed.ready().await.unwrap().call("ab").await.unwrap();
        (first, second)
    });
    assert_eq!(task.await.unwrap(), (1, 2));
}

#[test]
fn load_shed_sees_backpressure() {
    let (throttle, clock) = on_manual_clock(slots(1).max_wait(SECOND));
    let stack = ServiceBuilder::new()
        .load_shed()
        .layer(ThrottleLayer::new(throttle.clone()).with_backpressure());
    let running =
        waiting(stack.service(service_fn(|()| pending::<Result<(), BoxError>>())).oneshot(()));
    let mut service = stack.service(echo());
    let mut send = |n| now(now(service.ready()).unwrap().call(n));
    assert!(send(1).unwrap_err().is::<Overloaded>());
    clock.advance(60 * SECOND);
    drop(running);
    assert_eq!(send(2).unwrap(), 2);
}

#[test]
fn a_ready_service_is_charged_when_it_is_called_and_not_at_all_if_it_is_dropped() {
    let (throttle, clock) = on_manual_clock(Throttle::builder().rate(Rate::per_second(1)));
    let service = ThrottleLayer::new(throttle.clone()).with_backpressure().layer(echo());
    let unused = now(service.clone().ready_oneshot()).unwrap();
    let mut next = waiting(service.ready_oneshot());
    drop(unused);
    let mut slow = next.woken().unwrap();
    clock.advance(60 * SECOND);
    assert_eq!(drain(&throttle), 0);
    let _response = Manual::new(slow.call(1));
    assert_eq!(throttle.estimated_wait(1), Some(SECOND));
}

#[tokio::test]
async fn under_backpressure_a_refusal_fails_one_request_and_not_the_buffer_above() {
    let (throttle, _) = on_manual_clock(slots(1).max_queue(0));
    let buffer =
        Buffer::new(ThrottleLayer::new(throttle.clone()).with_backpressure().layer(echo()), 4);
    let held = throttle.try_acquire().unwrap();
    assert_eq!(refusal(buffer.clone().oneshot(1).await), ThrottleError::QueueFull);
    drop(held);
    assert_eq!(buffer.oneshot(2).await.unwrap(), 2);
}

#[test]
fn a_stalled_service_holds_up_another_only_for_a_moment() {
    let (throttle, clock) = on_manual_clock(slots(1));
    let layer = ThrottleLayer::new(throttle);
    let _stalled = waiting(layer.layer(Door::default()).oneshot(()));
    let mut healthy = waiting(layer.layer(echo()).oneshot(1));
    clock.advance(MILLI);
    assert_eq!(healthy.woken().unwrap(), 1);
}

#[test]
fn a_service_that_was_ready_before_a_pause_does_not_send_into_it() {
    let (throttle, clock) = on_manual_clock(slots(1));
    let mut service =
        now(ThrottleLayer::new(throttle.clone()).with_backpressure().layer(echo()).ready_oneshot())
            .unwrap();
    throttle.pause_for(SECOND);
    let mut response = waiting(service.call(1));
    clock.advance(SECOND);
    assert_eq!(response.woken().unwrap(), 1);
}
