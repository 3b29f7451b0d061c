//! The bounds that hold whatever a server sends.

use std::time::Duration;

use baton_sync_http::Hints;
use http::{HeaderMap, HeaderName, HeaderValue};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::{REQUESTS, read, remaining};

#[test]
fn arbitrary_bytes_cause_no_panic_and_no_wait_past_the_cap() {
    let names = [
        "date",
        "age",
        "retry-after",
        "retry-after-ms",
        "ratelimit",
        "ratelimit-policy",
        "ratelimit-remaining",
        "ratelimit-reset",
        "x-ratelimit-remaining",
        "x-ratelimit-reset",
    ];
    let nearly_right = prop_oneof![
        "[0-9]{0,400}(\\.[0-9]{0,12})?",
        "(-?[0-9]{1,22}(\\.[0-9]{1,10})?(h|m|s|ms|ns)){1,3}",
        "[-+]?[0-9]{4,6}-[01][0-9]-[0-3][0-9]T[0-2][0-9]:[0-6][0-9]:[0-6][0-9](Z|[-+][0-2][0-9]:00)",
        "(Sun|Fri), [0-3][0-9] (Jan|Dec) [0-9]{4} [0-2][0-9]:00:00 GMT",
        "((a|\"b\")(;(r|t|w|qu)=-?[0-9]{1,16}){1,4}, ){0,2}a;r=0;t=[0-9]{1,15}",
        "remaining=[0-9]{1,16}, reset=[0-9]{1,13}(\\.[0-9])?",
    ];
    let value = prop_oneof![1 => any::<Vec<u8>>(), 3 => nearly_right.prop_map(String::into_bytes)];
    let fields =
        proptest::collection::vec((proptest::sample::select(names.to_vec()), value), 0..12);
    let config = Config {
        cases: 3_000,
        rng_seed: RngSeed::Fixed(0xBA70),
        failure_persistence: None,
        ..Config::default()
    };
    let capped = std::cell::Cell::new(0);
    let result = TestRunner::new(config).run(&(fields, 0..100_000u64), |(fields, cap)| {
        let allowed = |bytes: Vec<u8>| {
            Vec::from_iter(
                bytes.into_iter().filter(|&byte| byte == b'\t' || (byte >= 32 && byte != 127)),
            )
        };
        let field = |(name, bytes)| {
            (HeaderName::from_static(name), HeaderValue::from_bytes(&allowed(bytes)).unwrap())
        };
        let (headers, cap) =
            (HeaderMap::from_iter(fields.into_iter().map(field)), Duration::from_secs(cap));
        let hints = Hints::read(&headers, cap);
        let longest =
            hints.remaining.iter().map(|quota| quota.reset_in).chain(hints.retry_after).max();
        capped.set(capped.get() + usize::from(longest == Some(cap)));
        prop_assert!(longest <= Some(cap));
        Ok(())
    });
    result.unwrap();
    assert!(capped.get() > 100, "the inputs hardly ever reached the cap");
}

#[test]
fn arbitrary_names_and_bytes_cause_no_panic_and_no_period_past_the_cap() {
    let name = prop_oneof![
        6 => "x-ratelimit-(remaining|reset|reset-after|limit|renewalperiod|policy)(-tokens)?(-day)?",
        2 => "(x-|beta-|a)?rate-?limit(-{0,2}(remaining|reset|req|input|tokens|minute|per|[a-z])){0,4}-?",
        1 => "ratelimit(-policy)?|(x-ms-)?retry-after-ms|grpc-retry-pushback-ms",
    ];
    let nearly_right = prop_oneof![
        "-?[0-9]{1,25}(\\.[0-9]{0,3})?(h|ms)?",
        "([0-9]{1,3}(; ?w=-?[0-9]{0,25})?, ){0,2}[0-9]{1,25}(;w=[0-9]{1,25})?",
        "(\"a\";)?\"b\"(;(a|q|w)=-?[0-9]{1,16}){1,3}",
    ];
    let any_bytes = any::<Vec<u8>>().prop_map(|mut bytes| {
        bytes.retain(|&byte| byte >= 32 && byte != 127);
        bytes
    });
    let value = prop_oneof![1 => any_bytes, 4 => nearly_right.prop_map(String::into_bytes)];
    let fields = proptest::collection::vec((name, value), 0..16);
    let config = Config {
        cases: 2_000,
        rng_seed: RngSeed::Fixed(0xBA70),
        failure_persistence: None,
        ..Config::default()
    };
    let capped = std::cell::Cell::new(0);
    let result = TestRunner::new(config).run(&(fields, 1..100_000u64), |(fields, cap)| {
        let field = |(name, bytes): (String, Vec<u8>)| {
            (name.parse::<HeaderName>().unwrap(), HeaderValue::from_bytes(&bytes).unwrap())
        };
        let cap = Duration::from_secs(cap);
        let hints = Hints::read(&fields.into_iter().map(field).collect(), cap);
        prop_assert!(hints.retry_after <= Some(cap));
        for (index, quota) in hints.remaining.iter().enumerate() {
            prop_assert!(quota.reset_in <= cap && quota.period <= Some(cap));
            prop_assert_ne!(quota.period, Some(Duration::ZERO));
            prop_assert!(hints.remaining[..index].iter().all(|other| other.of != quota.of));
            capped.set(capped.get() + usize::from(quota.period == Some(cap)));
        }
        Ok(())
    });
    result.unwrap();
    assert!(capped.get() > 100, "the periods hardly ever reached the cap");
}

#[test]
fn at_most_64_lines_of_rate_limit_fields_are_read() {
    for (plentiful_lines, left) in [(63, 1), (64, 9)] {
        let mut lines = vec!["x-other: 1"; 100];
        lines.extend(vec!["ratelimit: a;r=9;t=5"; plentiful_lines]);
        lines.push("ratelimit: b;r=1;t=5");
        assert_eq!(remaining(&lines), [(REQUESTS, left, 5_000)]);
    }
}

#[test]
fn a_line_past_8_kib_is_left_out_and_hides_nothing_else() {
    let list = |field: &str, parameters: &str, items: usize| {
        let items = Vec::from_iter((0..items).map(|n| format!("p{n};{parameters}{n}")));
        format!("{field}: {}", items.join(","))
    };
    for (items, left, limit) in [(200, 0, Some(70)), (4_000, 9, None)] {
        let (quotas, policies) =
            (list("ratelimit", "t=5;r=", items), list("ratelimit-policy", "q=7", items));
        let hints = read(&[&quotas, &policies, "ratelimit: short;r=9;t=5", "retry-after: 3"]);
        assert_eq!(hints.retry_after, Some(Duration::from_secs(3)));
        assert_eq!((hints.remaining[0].left, hints.remaining[0].limit), (left, limit));
    }
}
