//! Quotas that have a field for each figure.
//!
//! ```text
//! X-RateLimit-Limit: 100
//! X-RateLimit-Remaining: 20
//! X-RateLimit-Reset: 23
//! ```

use std::cmp::Reverse;
use std::time::SystemTime;

use http::HeaderMap;

use super::names::{self, QuotaName, REQUESTS, Role};
use super::report::Report;
use super::values::{counts, period, texts, wait};

/// The lines of one quota's fields.
type Lines<'a> = Vec<(Role, &'a str)>;

/// One report for each quota that a field names.
pub(super) fn read(headers: &HeaderMap, now: SystemTime) -> Vec<Report> {
    let mut quotas = Vec::<(QuotaName, Lines)>::new();
    for field in headers.keys() {
        let Some((name, role)) = names::parse(field.as_str()) else { continue };
        let lines = texts(headers, field.as_str()).map(|text| (role, text));
        match quotas.iter_mut().find(|(known, _)| *known == name) {
            Some((_, known)) => known.extend(lines),
            None => quotas.push((name, lines.collect())),
        }
    }
    let reports: Vec<_> = quotas.iter().map(|(name, lines)| report(name, lines, now)).collect();
    reports.iter().map(|&report| with_reset_of_duplicate(report, &reports)).collect()
}

fn report(name: &QuotaName, lines: &Lines, now: SystemTime) -> Report {
    let of_role = |role| lines.iter().filter(move |line| line.0 == role).map(|line| line.1);
    let counts_of = |role| of_role(role).flat_map(counts);
    let left = counts_of(Role::Remaining).min_by_key(|left| (left.count, Reverse(left.window)));
    // A delay comes first, because it does not depend on a clock.
    let reset_in = [Role::ResetAfter, Role::Reset, Role::ResetTime]
        .into_iter()
        .find_map(|role| of_role(role).filter_map(|text| wait(text, now)).max());
    // In `10, 10;w=1, 500;w=60` the bare number is the limit in force, and the others are policies.
    let limits = counts_of(Role::Limit).filter(|limit| limit.window.is_none());

    let report = Report {
        of: name.counted.unwrap_or(REQUESTS),
        left: left.map(|left| left.count),
        reset_in,
        limit: limits.map(|limit| limit.count).min(),
        period: name
            .period
            .or(left.and_then(|left| left.window))
            .or_else(|| of_role(Role::Period).filter_map(period).max()),
        is_bucket: name.counted.is_some() && name.period.is_none(),
        resets_in_part: false,
        // With no prefix these are the fields of the IETF draft's first form.
        restores_limit: name.stem != "ratelimit",
    };
    report.with_policies(counts_of(Role::Limit).chain(counts_of(Role::Policy)))
}

/// A server may describe one quota twice, as `X-RateLimit-Remaining-Hour` with no reset and as `RateLimit-Remaining`
/// with one. The first then takes the reset of the second, so that it does not stand for a wait of a whole hour.
fn with_reset_of_duplicate(report: Report, all: &[Report]) -> Report {
    if report.reset_in.is_some() || report.limit.is_none() || report.period.is_none() {
        return report;
    }
    let duplicates = all.iter().filter(|other| {
        (other.of, other.left, other.limit) == (report.of, report.left, report.limit)
            && (other.period.is_none() || other.period == report.period)
    });
    Report { reset_in: duplicates.filter_map(|other| other.reset_in).max(), ..report }
}
