//! `per_ip` when callers have more addresses than its table has room for.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use baton_sync::throttle::{KeyedThrottleBuilder, ThrottleBuilder};
use baton_sync::time::ManualClock;
use baton_sync::{KeyedThrottle, Rate, Throttle};
use baton_sync_http::ShedLayer;
use futures::FutureExt;
use http::{Request, Response};
use tower::{Layer, ServiceExt, service_fn};

const LIMIT: usize = 10;
const MAX_KEYS: usize = 200;
const SHARED_KEYS: usize = 64;

struct Server {
    callers: KeyedThrottle<IpAddr>,
    clock: ManualClock,
}

fn per_minute(limit: usize) -> ThrottleBuilder {
    Throttle::builder().rate(Rate::per_minute(limit as u64))
}

impl Server {
    fn new() -> Self {
        Self::with(per_minute(LIMIT), |callers| callers)
    }

    fn with(
        per_key: ThrottleBuilder,
        edit: impl FnOnce(KeyedThrottleBuilder<IpAddr>) -> KeyedThrottleBuilder<IpAddr>,
    ) -> Self {
        let clock = ManualClock::new();
        let callers = KeyedThrottle::builder(per_key.clock(clock.clone())).max_keys(MAX_KEYS);
        Self { callers: edit(callers).build().unwrap(), clock }
    }

    /// `None` if the request waits.
    fn call(&self, caller: IpAddr) -> Option<u16> {
        let handler = service_fn(async |_| Ok::<_, Infallible>(Response::new(String::new())));
        let server = ShedLayer::per_ip(self.callers.clone()).layer(handler);
        let response = server.oneshot(Request::builder().extension(caller).body(()).unwrap());
        response.now_or_never().map(|response| response.unwrap().status().as_u16())
    }

    /// How many of the caller's requests pass before one does not. None may get 503.
    fn served(&self, caller: IpAddr) -> usize {
        let statuses = (0..10 * LIMIT).map(|_| self.call(caller));
        statuses
            .inspect(|&status| assert_ne!(status, Some(503)))
            .take_while(|&status| status == Some(200))
            .count()
    }

    /// Each address spends all that it can.
    fn flood(&self, addresses: impl Iterator<Item = IpAddr>) -> usize {
        addresses.map(|address| self.served(address)).sum()
    }

    fn advance(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// `count` addresses from 2001:db8:: on, each in the next network of that prefix length.
fn networks(prefix: u32, count: u128) -> impl Iterator<Item = IpAddr> {
    (0..count).map(move |n| Ipv6Addr::from_bits((0x2001_0db8 << 96) + (n << (128 - prefix))).into())
}

/// `count` addresses of 10.0.0.0/16.
fn ipv4(count: u32) -> impl Iterator<Item = IpAddr> {
    (0..count).map(|n| Ipv4Addr::from_bits(10 << 24 | n).into())
}

#[test]
fn one_ipv6_network_cannot_fill_the_table() {
    // Each flood stops at the first width that covers it, and a caller just outside of it has all of its limit.
    for (prefix, keys, neighbour) in
        [(64, 101, "2001:db8:0:100::1"), (56, 151, "2001:db8:1::1"), (48, 176, "2001:db9::1")]
    {
        let server = Server::new();
        assert_eq!(server.flood(networks(prefix, 256)), keys * LIMIT);
        assert_eq!(server.callers.live_keys(), keys);
        assert_eq!(
            [ip(neighbour), ip("192.0.2.1")].map(|caller| server.served(caller)),
            [LIMIT; 2]
        );
    }
}

#[test]
fn a_full_table_serves_the_newcomers_of_other_networks_within_a_bound() {
    let server = Server::new();
    assert_eq!(server.flood(ipv4(2_000)), (MAX_KEYS + 1) * LIMIT);
    assert_eq!(["192.0.2.1", "2001:db8::1"].map(|caller| server.served(ip(caller))), [LIMIT; 2]);
    server.flood(networks(32, 2_000));
    assert_eq!(server.callers.live_keys(), MAX_KEYS + SHARED_KEYS);
}

#[test]
fn a_flood_gives_a_caller_no_fresh_limit() {
    for caller in ["192.0.2.1", "2001:db8:ffff::1"].map(ip) {
        let server = Server::new();
        assert_eq!(server.served(caller), LIMIT);
        for address in ipv4(300) {
            server.call(address);
            assert_eq!(server.call(caller), Some(429));
        }
    }
}

#[test]
fn nor_does_the_end_of_a_flood_even_if_callers_may_wait() {
    for (flood, caller) in [(120, "2001:db8::1"), (MAX_KEYS as u32, "192.0.2.1")] {
        let server = Server::with(per_minute(LIMIT).max_queue(1), |callers| callers);
        server.flood(ipv4(flood));
        server.advance(30);
        assert_eq!(server.served(ip(caller)), LIMIT);
        server.advance(30);
        assert_eq!(server.callers.live_keys(), 1);
        assert_eq!(server.call(ip(caller)), Some(429));
        server.advance(30);
        assert_eq!(server.served(ip(caller)), LIMIT);
        assert_eq!(server.callers.live_keys(), 1);
    }
}

#[test]
fn callers_have_their_own_limits_again_once_a_flood_has_recovered() {
    let server = Server::new();
    server.flood(networks(64, 256));
    server.advance(60);
    assert_eq!(server.flood(networks(64, 256).skip(250)), 6 * LIMIT);
}

#[test]
fn an_override_holds_in_a_full_table_and_only_for_its_own_caller() {
    let overridden = |callers: KeyedThrottleBuilder<IpAddr>| {
        let callers = callers.with_override(ip("192.0.2.1"), per_minute(1));
        callers.with_override(ip("2001:db8::"), per_minute(50))
    };
    let server = Server::with(per_minute(LIMIT), overridden);
    server.flood(ipv4(120));
    assert_eq!(server.served(ip("2001:db8:0:1::1")), LIMIT);
    server.flood(ipv4(300));
    assert_eq!(["192.0.2.1", "2001:db8::1"].map(|caller| server.served(ip(caller))), [1, 50]);
}
