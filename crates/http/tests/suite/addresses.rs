//! Which key `per_ip` gives a request.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::mpsc;
use std::time::Duration;

use baton_sync::throttle::limiter::{Admitting, Backend, Limiter, RequestOptions};
use baton_sync_http::{ShedLayer, TrustedProxies};
use http::{HeaderName, HeaderValue, Request, Response};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use tower::{Layer, ServiceExt, service_fn};

const XFF: &str = "x-forwarded-for";
const PROXIES: &str = "10.0.0.0/8, fd00::/8";

/// A limiter that only reports the keys that it is asked about.
struct Spy(mpsc::Sender<IpAddr>);

impl Limiter<IpAddr> for Spy {
    fn admit<'a>(
        &'a self,
        key: &'a IpAddr,
        options: &'a RequestOptions,
        _: &'a mut (dyn Backend + Send),
    ) -> Admitting<'a> {
        assert_eq!(options.max_keys, Some(250_000));
        self.0.send(*key).unwrap();
        Box::pin(async { Err("it lets nobody through".into()) })
    }

    fn wait_hint(&self, _: &IpAddr, _: &RequestOptions) -> Option<Duration> {
        None
    }

    fn has_closed(&self) -> bool {
        false
    }
}

fn key(proxies: TrustedProxies, peer: IpAddr, name: &str, lines: &[impl AsRef<[u8]>]) -> IpAddr {
    let request = lines.iter().fold(Request::get("/").extension(peer), |request, line| {
        request.header(name, HeaderValue::from_bytes(line.as_ref()).unwrap())
    });
    let (spy, keys) = mpsc::channel();
    let handler = service_fn(async |_| Ok::<_, Infallible>(Response::new(String::new())));
    let server = ShedLayer::per_ip(Spy(spy)).trusted_proxies(proxies).layer(handler);
    futures::executor::block_on(server.oneshot(request.body(()).unwrap())).unwrap();
    keys.try_recv().unwrap()
}

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn proxies() -> TrustedProxies {
    PROXIES.parse().unwrap()
}

fn reading(name: &'static str) -> TrustedProxies {
    proxies().header(HeaderName::from_static(name))
}

#[test]
fn the_caller_is_the_nearest_hop_that_is_not_a_trusted_proxy() {
    for (peer, lines, expected) in [
        ("192.0.2.1", &["198.51.100.1"][..], "192.0.2.1"),
        ("::ffff:192.0.2.1", &[], "192.0.2.1"),
        ("2001:db8:1:2:3:4:5:6", &[], "2001:db8:1:2::"),
        ("10.0.0.1", &[], "10.0.0.1"),
        ("::ffff:10.0.0.1", &["192.0.2.1"], "192.0.2.1"),
        ("10.0.0.1", &["198.51.100.1, 192.0.2.1:80,10.0.0.2"], "192.0.2.1"),
        ("10.0.0.1", &["198.51.100.1", "[2001:db8::1]:80", "[fd00::1]"], "2001:db8::"),
        ("10.0.0.1", &["10.0.0.3, 10.0.0.2"], "10.0.0.3"),
        ("10.0.0.1", &["198.51.100.1, unknown, 10.0.0.2"], "10.0.0.2"),
        ("10.0.0.1", &["198.51.100.1,"], "10.0.0.1"),
        ("10.0.0.1", &["198.51.100.1", ""], "10.0.0.1"),
    ] {
        assert_eq!(key(proxies(), ip(peer), XFF, lines), ip(expected), "{peer} {lines:?}");
    }
}

#[test]
fn only_the_chosen_header_is_believed() {
    let (proxy, caller) = (ip("10.0.0.1"), ip("192.0.2.1"));
    for (name, line) in [("forwarded", "for=192.0.2.1"), ("x-real-ip", "192.0.2.1")] {
        assert_eq!(key(proxies(), proxy, name, &[line]), proxy);
        assert_eq!(key(reading(name), proxy, name, &[line]), caller);
        assert_eq!(key(reading(name), proxy, XFF, &["192.0.2.1"]), proxy);
    }
    assert_eq!(key(TrustedProxies::default(), proxy, XFF, &["192.0.2.1"]), proxy);
}

#[test]
fn what_a_proxy_quotes_in_forwarded_is_not_taken_for_an_address() {
    for (line, expected) in [
        (r#"For="[2001:db8::1]:80";proto=https, by=x;for=10.0.0.2"#, "2001:db8::"),
        (r#"for=192.0.2.1;host="a;for=198.51.100.1""#, "192.0.2.1"),
        (r#"for=192.0.2.1;host="a,for=198.51.100.1;b=""#, "192.0.2.1"),
        (r#"for=192.0.2.1;host="\",for=198.51.100.1;b=\\""#, "192.0.2.1"),
        ("for=192.0.2.1;host=a;for=198.51.100.1", "10.0.0.1"),
        ("for=198.51.100.1, for=_hidden", "10.0.0.1"),
        ("for=198.51.100.1, proto=https", "10.0.0.1"),
    ] {
        let found = key(reading("forwarded"), ip("10.0.0.1"), "forwarded", &[line]);
        assert_eq!(found, ip(expected), "{line}");
    }
}

#[test]
fn proxies_are_taken_as_people_have_them() {
    for proxies in [
        " 192.0.2.9 10.0.0.1,\n".parse(),
        "10.9.9.9/8".parse(),
        "::ffff:10.0.0.0/104".parse(),
        "::ffff:10.0.0.1".parse(),
        TrustedProxies::new([Ipv4Addr::new(10, 0, 0, 1)]),
        TrustedProxies::new(vec![" 10.0.0.0/24".to_owned()]),
        TrustedProxies::new(["10.0.0.0/8".parse::<ipnet::IpNet>().unwrap()]),
    ] {
        assert_eq!(key(proxies.unwrap(), ip("10.0.0.1"), XFF, &["192.0.2.1"]), ip("192.0.2.1"));
    }
    assert_eq!("".parse(), Ok(TrustedProxies::default()));
}

#[test]
fn a_bad_proxy_is_named_with_its_problem() {
    for (bad, problem) in [
        ("proxy.example", "neither"),
        ("10.0.0.0/33", "neither"),
        ("0.0.0.0/0", "every address"),
        ("::/0", "every address"),
        ("::ffff:0:0/96", "every address"),
    ] {
        let error = format!("::1, {bad}").parse::<TrustedProxies>().unwrap_err().to_string();
        assert!(error.contains(&format!("{bad:?}")) && error.contains(problem), "{error}");
    }
}

fn check<S: Strategy>(cases: S, test: impl Fn(S::Value)) {
    let config =
        Config { rng_seed: RngSeed::Fixed(0xBA70), failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&cases, |case| {
        test(case);
        Ok(())
    });
    outcome.unwrap();
}

/// An address outside [`PROXIES`], and its key.
fn stranger() -> impl Strategy<Value = (IpAddr, IpAddr)> {
    let v4 = || (11 << 24..u32::MAX).prop_map(Ipv4Addr::from_bits);
    let v6 = |network: u64, host: u64| {
        IpAddr::from(Ipv6Addr::from_bits(u128::from(network) << 64 | u128::from(host)))
    };
    prop_oneof![
        v4().prop_map(|address| (address.into(), address.into())),
        v4().prop_map(|address| (address.to_ipv6_mapped().into(), address.into())),
        (1..0xfd_u64 << 56, any::<u64>()).prop_map(move |(net, host)| (v6(net, host), v6(net, 0))),
    ]
}

fn proxy() -> impl Strategy<Value = IpAddr> {
    prop_oneof![
        any::<[u8; 3]>().prop_map(|[b, c, d]| [10, b, c, d].into()),
        any::<u64>().prop_map(|host| Ipv6Addr::from_bits(0xfd << 120 | u128::from(host)).into()),
    ]
}

/// Lines that a caller may send: addresses, the header's punctuation, and any bytes that a header can hold.
fn forgery() -> impl Strategy<Value = Vec<Vec<u8>>> {
    let piece = prop_oneof![
        stranger().prop_map(|(address, _)| address.to_string().into_bytes()),
        proxy().prop_map(|address| address.to_string().into_bytes()),
        prop::sample::select(&[",", ", ", ";", "\"", "\\", "for=", "[", "]"][..])
            .prop_map(Vec::from),
        vec(prop_oneof![b' '..=b'~', 0x80_u8..], 0..4),
    ];
    vec(vec(piece, 0..8).prop_map(|pieces| pieces.concat()), 0..3)
}

fn header() -> impl Strategy<Value = &'static str> {
    prop::sample::select(&[XFF, "forwarded"][..])
}

/// Adds a hop as a proxy would: with or without a port, and on the last line or a new one.
fn append(lines: &mut Vec<Vec<u8>>, name: &str, hop: IpAddr, (port, joins): (Option<u16>, bool)) {
    let node = port.map_or(hop.to_string(), |port| SocketAddr::new(hop, port).to_string());
    let entry = if name == XFF { node } else { format!("for=\"{node}\";proto=https") };
    match lines.last_mut().filter(|_| joins) {
        Some(line) => line.extend(format!(", {entry}").bytes()),
        None => lines.push(entry.into_bytes()),
    }
}

#[test]
fn nothing_that_a_direct_caller_sends_changes_its_key() {
    check((header(), stranger(), forgery()), |(name, (caller, expected), lines)| {
        assert_eq!(key(reading(name), caller, name, &lines), expected);
    });
}

#[test]
fn nothing_that_a_caller_sends_through_proxies_changes_its_key() {
    let cases =
        (header(), stranger(), forgery(), vec((proxy(), any::<(Option<u16>, bool)>()), 1..4));
    check(cases, |(name, (mut peer, expected), mut lines, chain)| {
        for (proxy, style) in chain {
            append(&mut lines, name, peer, style);
            peer = proxy;
        }
        assert_eq!(key(reading(name), peer, name, &lines), expected);
    });
}

#[test]
fn a_hop_that_is_not_an_address_counts_against_the_proxy() {
    check((header(), forgery(), "[g-z_]{0,8}"), |(name, mut lines, rubbish)| {
        lines.push(rubbish.into_bytes());
        assert_eq!(key(reading(name), ip("10.0.0.1"), name, &lines), ip("10.0.0.1"));
    });
}

#[test]
fn callers_behind_nat64_are_told_apart_and_none_passes_for_a_proxy() {
    for (peer, expected) in [
        ("64:ff9b::203.0.113.20", "203.0.113.20"),
        ("64:ff9b::192.0.2.99", "192.0.2.99"),
        ("64:ff9b::10.0.0.1", "10.0.0.1"),
        ("64:ff9b:1::192.0.2.99", "64:ff9b:1::192.0.2.99"),
        ("64:ff9b:2::192.0.2.99", "64:ff9b:2::"),
    ] {
        assert_eq!(key(proxies(), ip(peer), XFF, &["198.51.100.1"]), ip(expected));
        assert_eq!(key(proxies(), ip("10.0.0.1"), XFF, &[peer]), ip(expected));
    }
}

#[test]
fn a_hop_may_have_a_hidden_port_a_port_with_no_brackets_or_an_empty_neighbour() {
    for (name, line, expected) in [
        ("forwarded", r#"for="198.51.100.4:_p""#, "198.51.100.4"),
        ("forwarded", r#"for="[2001:db8::1]:_p""#, "2001:db8::"),
        ("forwarded", r#"for="198.51.100.4:p""#, "10.0.0.1"),
        ("forwarded", "for=198.51.100.4, ,for=10.0.0.2", "198.51.100.4"),
        ("forwarded", "for=198.51.100.4,", "198.51.100.4"),
        (XFF, "::ffff:198.51.100.4:8080", "198.51.100.4"),
        (XFF, "2001:db8::1:54321", "2001:db8::"),
        (XFF, "198.51.100.4, ,10.0.0.2", "10.0.0.2"),
    ] {
        assert_eq!(key(reading(name), ip("10.0.0.1"), name, &[line]), ip(expected), "{line}");
    }
}
