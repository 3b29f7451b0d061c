//! The header readers.

use std::time::{Duration, SystemTime};

use baton_sync::throttle::Limit;
use baton_sync_http::Hints;
use http::{HeaderMap, HeaderName, HeaderValue};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

const CAP: Duration = Duration::from_secs(3_600);
const REQUESTS: Limit = Limit::Rate(0);

/// 1,700,000,000 seconds since 1970. It is years from this machine's time, so only the `Date` can make sense of it.
const DATE: &str = "Date: Tue, 14 Nov 2023 22:13:20 GMT";

fn read(lines: &[&str]) -> Hints {
    let field = |line: &&str| {
        line.split_once(':')
            .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
            .unwrap()
    };
    Hints::read(&HeaderMap::from_iter(lines.iter().map(field)), CAP)
}

/// What is counted, what is left, and the milliseconds to the reset.
fn remaining(lines: &[&str]) -> Vec<(Limit, u64, u128)> {
    read(lines)
        .remaining
        .iter()
        .map(|quota| (quota.of, quota.left, quota.reset_in.as_millis()))
        .collect()
}

#[test]
fn a_time_is_read_in_every_form_and_from_the_servers_own_date() {
    for (text, milliseconds) in [
        ("90", 90_000),
        ("  0090\t", 90_000),
        ("1.5", 1_500),
        ("1m30s", 90_000),
        ("6M0S", 360_000),
        ("1.5s", 1_500),
        ("12ms", 12),
        ("5, 90", 90_000),
        ("1700000090", 90_000),
        ("1700000090.25", 90_250),
        ("1700000090000", 90_000),
        ("1600000000", 0),
        ("Tue, 14 Nov 2023 22:14:50 GMT", 90_000),
        ("Tuesday, 14-Nov-23 22:14:50 GMT", 90_000),
        ("Tue Nov 14 22:14:50 2023", 90_000),
        ("Tue, 14 Nov 2023 22:00:00 GMT", 0),
        ("2023-11-14T22:14:50Z", 90_000),
        ("2023-11-14t23:14:50.5+01:00", 90_500),
        ("999999999", CAP.as_millis()),
        ("99999999999999999999999999999999", CAP.as_millis()),
    ] {
        let wait = read(&[DATE, &format!("RETRY-after:{text}")]).retry_after;
        assert_eq!(wait.map(|wait| wait.as_millis()), Some(milliseconds), "{text:?}");
    }
}

#[test]
fn without_a_date_a_moment_is_measured_from_now() {
    let moment = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(1_000));
    assert!(
        (500..=1_000)
            .contains(&read(&[&format!("Retry-After: {moment}")]).retry_after.unwrap().as_secs())
    );
}

#[test]
fn what_cannot_be_read_is_ignored_and_hides_nothing_else() {
    for text in
        ["", "-5", "-1s", "soon", "NaN", "inf", "1e3", "1.2.3", "Tue, 99", "2023-13-01T00:00:00Z"]
    {
        let (wait, left) =
            (format!("Retry-After: {text}"), format!("X-RateLimit-Remaining: {text}"));
        assert_eq!(
            read(&[&wait, &left.replace("Tue, 99", "x"), "X-RateLimit-Reset: 5"]),
            Hints::default(),
            "{text:?}"
        );
        assert_eq!(
            read(&[&wait, "Retry-After: 7", "Date: never"]).retry_after,
            Some(Duration::from_secs(7))
        );
    }
}

#[test]
fn of_repeated_fields_the_most_cautious_counts_and_milliseconds_come_first() {
    assert_eq!(
        read(&["Retry-After: 3", "Retry-After: 9", "Retry-After: 4"]).retry_after,
        Some(Duration::from_secs(9))
    );
    assert_eq!(
        read(&["Retry-After: 1", "retry-after-ms: 250"]).retry_after,
        Some(Duration::from_millis(250))
    );
    let repeated = [
        "X-RateLimit-Remaining: 8, 3.9",
        "X-RateLimit-Remaining: 5",
        "X-RateLimit-Reset: 1",
        "X-RateLimit-Reset: 2",
    ];
    assert_eq!(remaining(&repeated), [(REQUESTS, 3, 2_000)]);
}

#[test]
fn each_form_of_the_ietf_draft_is_read() {
    for lines in [
        &[r#"RateLimit: "hour";r=399;t=2402, "minute";r=20;t=23;pk=:YQ==:"#][..],
        &["RateLimit: hour;r=399;t=2402", "RateLimit: ???", "RateLimit: minute; R=20; T=23.0"],
        &[r#"RateLimit: "minute";r=20"#, r#"RateLimit-Policy: "minute";q=50;w=23"#],
        &[
            r#"RateLimit: "m";r=20;t=23, "b";r=1;t=9"#,
            r#"RateLimit-Policy: "b";q=9;qu="content-bytes""#,
        ],
        &["RateLimit: limit=100, remaining=20, reset=23"],
        &["RateLimit-Limit: 100", "RateLimit-Remaining: 20", "RateLimit-Reset: 23"],
    ] {
        assert_eq!(remaining(lines), [(REQUESTS, 20, 23_000)], "{lines:?}");
    }
    assert_eq!(
        remaining(&["RateLimit: a;r=0;t=5, b;r=0;t=60, c;r=-1;t=99"]),
        [(REQUESTS, 0, 60_000)]
    );
    assert_eq!(remaining(&["RateLimit: a;r=0;t=5", "Age: 3"]), []);
}

#[test]
fn each_providers_fields_are_read() {
    let github = [
        DATE,
        "x-ratelimit-limit: 5000",
        "x-ratelimit-remaining: 4",
        "x-ratelimit-reset: 1700000600",
    ];
    assert_eq!(remaining(&github), [(REQUESTS, 4, 600_000)]);
    let openai = [
        "x-ratelimit-remaining-requests: 59",
        "x-ratelimit-reset-requests: 1s",
        "x-ratelimit-remaining-tokens: 149984",
        "x-ratelimit-reset-tokens: 6m0s",
    ];
    assert_eq!(remaining(&openai), [(REQUESTS, 59, 1_000), (Limit::Budget(0), 149_984, 360_000)]);
    let kinds = [
        ("requests", REQUESTS),
        ("tokens", Limit::Budget(0)),
        ("input-tokens", Limit::NamedBudget("input")),
        ("output-tokens", Limit::NamedBudget("output")),
    ];
    for (kind, of) in kinds {
        let (left, reset) = (
            format!("anthropic-ratelimit-{kind}-remaining: 7"),
            format!("anthropic-ratelimit-{kind}-reset: 2023-11-14T22:13:50Z"),
        );
        assert_eq!(remaining(&[DATE, &left, &reset]), [(of, 7, 30_000)]);
    }
}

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
