//! The header readers.

mod bounds;

use std::time::{Duration, SystemTime};

use baton_sync::throttle::Limit;
use baton_sync_http::Hints;
use http::HeaderMap;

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

/// The limit, the seconds of the period, and whether it is a bucket, of the only quota.
fn shape(lines: &[&str]) -> (Option<u64>, Option<u64>, bool) {
    let [quota] = read(lines).remaining[..] else { panic!("not one quota in {lines:?}") };
    (quota.limit, quota.period.map(|period| period.as_secs()), quota.is_bucket)
}

#[test]
fn a_wait_in_milliseconds_is_read_under_each_name_and_zero_hides_nothing() {
    for (lines, milliseconds) in [
        (&["retry-after-ms: 0", "Retry-After: 4"][..], Some(4_000)),
        (&["retry-after-ms: 0"], Some(0)),
        (&["x-ms-retry-after-ms: 75", "retry-after-ms: 0"], Some(75)),
        (&["grpc-retry-pushback-ms: 320"], Some(320)),
        (&["grpc-retry-pushback-ms: 0"], Some(0)),
        (&["grpc-retry-pushback-ms: -1"], None),
        (&["grpc-retry-pushback-ms: -1", "Retry-After: 4"], Some(4_000)),
        (&["beta-retry-after-ms: 75", "beta-retry-after: 4"], None),
    ] {
        assert_eq!(read(lines).retry_after.map(|wait| wait.as_millis()), milliseconds, "{lines:?}");
    }
}

#[test]
fn the_parts_of_a_name_are_read_in_any_order_after_any_prefix() {
    let kinds = [
        ("req", REQUESTS),
        ("requests", REQUESTS),
        ("tokens", Limit::Budget(0)),
        ("input-tokens", Limit::NamedBudget("input")),
        ("output-tokens", Limit::NamedBudget("output")),
    ];
    for stem in ["ratelimit", "x-rate-limit", "acme-ratelimit", "x-acme-cloud-rate-limit"] {
        for (kind, of) in kinds {
            for order in ["ROLE-KIND-hour", "KIND-ROLE-hour", "hour-KIND-ROLE", "KIND-hourly-ROLE"]
            {
                let lines =
                    [("remaining", 6), ("reset-after", 14), ("limit", 45)].map(|(role, n)| {
                        format!("{stem}-{}: {n}", order.replace("ROLE", role).replace("KIND", kind))
                    });
                let lines = lines.each_ref().map(String::as_str);
                assert_eq!(remaining(&lines), [(of, 6, 14_000)], "{lines:?}");
                assert_eq!(shape(&lines), (Some(45), Some(3_600), false), "{lines:?}");
            }
        }
    }
}

#[test]
fn a_name_that_is_not_enforced_or_counts_something_else_is_ignored() {
    for name in [
        "beta-ratelimit-ROLE",
        "x-beta-ratelimit-ROLE",
        "x-ratelimit-ROLE-beta",
        "x-ratelimit-ROLE-images",
        "x-ratelimit-ROLE-tokens-requests",
        "x-ratelimit-ROLEs",
        "x-bitrate-limit-ROLE",
    ] {
        let [left, reset] = ["remaining", "reset"].map(|role| name.replace("ROLE", role) + ": 6");
        assert_eq!(remaining(&[&left, &reset]), [], "{name}");
    }
    assert_eq!(remaining(&["beta-ratelimit: a;r=0;t=14"]), []);
}

#[test]
fn a_count_needs_a_reset_or_a_period_of_its_own_quota() {
    for other in [
        "x-ratelimit-limit: 45",
        "x-ratelimit-limit: 45;w=0",
        "x-ratelimit-reset-tokens: 14",
        "x-ratelimit-reset-day: 14",
        "x-acme-ratelimit-reset: 14",
    ] {
        assert_eq!(remaining(&["x-ratelimit-remaining: 6", other]), [], "{other}");
    }
}

#[test]
fn a_period_with_no_reset_is_the_longest_that_the_wait_can_be() {
    for (lines, seconds) in [
        (&["x-ratelimit-remaining-second: 6"][..], 1),
        (&["x-ratelimit-remaining-req-minute: 6"], 60),
        (&["x-ratelimit-remaining-day: 6"], CAP.as_secs()),
        (&["ratelimit-remaining: 6;w=90"], 90),
        (&["ratelimit-remaining: 8;w=1, 6; W=90"], 90),
        (&["ratelimit-remaining: 6", "ratelimit-limit: 45;w=90"], 90),
        (&["ratelimit-remaining: 6", "ratelimit-policy: 45;w=90"], 90),
        (&["ratelimit: remaining=6", "ratelimit-policy: 45;w=90"], 90),
        (&["x-rate-limit-remaining: 6", "x-rate-limit-interval: 1m30s"], 90),
    ] {
        assert_eq!(remaining(lines), [(REQUESTS, 6, u128::from(seconds) * 1_000)], "{lines:?}");
        assert_eq!(shape(lines).1, Some(seconds), "{lines:?}");
    }
}

#[test]
fn the_limit_and_the_period_come_from_the_policy_in_force() {
    for (lines, limit, period) in [
        (&["ratelimit-limit: 45"][..], Some(45), None),
        (&["ratelimit: 45"], Some(45), None),
        (&["ratelimit-limit: 45, 9;w=1, 45;w=90"], Some(45), Some(90)),
        (&["ratelimit-limit: 45", "ratelimit-policy: 9;w=1, 45;w=90"], Some(45), Some(90)),
        (&["ratelimit-limit: 45;w=90", "ratelimit-policy: 45;w=90"], Some(45), Some(90)),
        (&["ratelimit-limit: 45", "ratelimit-policy: 9;w=1"], Some(45), None),
        (&["ratelimit-limit: 9;w=1, 45;w=90", "ratelimit-window: 90"], Some(45), Some(90)),
        (&["ratelimit-policy: 9;w=1, 45;w=90"], None, None),
    ] {
        let lines = [lines, &["ratelimit-remaining: 6", "ratelimit-reset: 14"]].concat();
        assert_eq!(remaining(&lines), [(REQUESTS, 6, 14_000)], "{lines:?}");
        assert_eq!(shape(&lines), (limit, period, false), "{lines:?}");
    }
}

#[test]
fn each_form_of_the_ietf_draft_gives_its_limit_and_period() {
    for lines in [
        [r#"RateLimit: "b";r=6;t=14"#, r#"RateLimit-Policy: "a";q=9;w=1, "b";q=45;w=90"#],
        [r#"RateLimit: "b";a=6;w=14"#, r#"RateLimit-Policy: "b";q=45;w=90"#],
        [r#"RateLimit: "b";r=6;t=14"#, r#"RateLimit-Policy: "some label";"b";q=45;w=90"#],
        ["RateLimit: limit=45, remaining=6, reset=14", "RateLimit-Policy: 9;w=1, 45;w=90"],
    ] {
        assert_eq!(remaining(&lines), [(REQUESTS, 6, 14_000)], "{lines:?}");
        assert_eq!(shape(&lines), (Some(45), Some(90), false), "{lines:?}");
    }
}

#[test]
fn names_that_say_what_they_count_and_no_period_describe_a_bucket() {
    let bucket = [
        "x-ratelimit-remaining-tokens: 6",
        "x-ratelimit-reset-tokens: 14s",
        "x-ratelimit-limit-tokens: 45",
        "x-ratelimit-renewalperiod-tokens: 90",
    ];
    assert_eq!(shape(&bucket[..3]), (Some(45), None, true));
    assert_eq!(shape(&bucket), (Some(45), Some(90), true));
    assert_eq!(shape(&["x-ratelimit-remaining-tokens-minute: 6"]), (None, Some(60), false));
    assert_eq!(shape(&["x-ratelimit-remaining: 6", "x-ratelimit-reset: 14"]), (None, None, false));
}

#[test]
fn the_scarcest_quota_of_a_kind_is_kept_with_its_own_figures() {
    let lines = [
        "x-ratelimit-remaining-second: 8",
        "x-ratelimit-limit-second: 9",
        "x-ratelimit-remaining-minute: 6",
        "x-ratelimit-limit-minute: 45",
    ];
    assert_eq!(remaining(&lines), [(REQUESTS, 6, 60_000)]);
    assert_eq!(shape(&lines), (Some(45), Some(60), false));
}

#[test]
fn a_quota_that_is_described_twice_keeps_its_stated_reset() {
    let by_period = ["x-ratelimit-remaining-hour: 0", "x-ratelimit-limit-hour: 45"];
    let with_limit = |limit| {
        [&by_period[..], &["ratelimit-remaining: 0", "ratelimit-reset: 14", limit]].concat()
    };
    let (same, another) = (with_limit("ratelimit-limit: 45"), with_limit("ratelimit-limit: 9"));
    assert_eq!(remaining(&same), [(REQUESTS, 0, 14_000)]);
    assert_eq!(shape(&same), (Some(45), Some(3_600), false));
    assert_eq!(remaining(&another), [(REQUESTS, 0, 3_600_000)]);
}

#[test]
fn no_form_of_the_ietf_draft_promises_the_whole_limit_at_the_reset() {
    for (lines, restores_limit) in [
        (&["RateLimit: a;r=0;t=1", "RateLimit-Policy: a;q=50;w=10"][..], false),
        (&["RateLimit: limit=50, remaining=0, reset=1"], false),
        (&["RateLimit-Remaining: 0", "RateLimit-Reset: 1"], false),
        (&["X-RateLimit-Remaining: 0", "X-RateLimit-Reset: 1"], true),
    ] {
        assert_eq!(read(lines).remaining[0].restores_limit, restores_limit, "{lines:?}");
    }
}
