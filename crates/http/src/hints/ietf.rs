//! The `RateLimit` field of the IETF draft, which has had two structured forms.
//!
//! ```text
//! RateLimit: "minute";r=20;t=23, "hour";r=399;t=2402
//! RateLimit: limit=100, remaining=20, reset=23
//! ```
//!
//! The first form may have `a` in place of `r`, and `w` in place of `t`. In no form may a client assume that the whole
//! quota is back at the reset.

use std::collections::HashMap;
use std::time::Duration;

use http::HeaderMap;
use sfv::{BareItem, Dictionary, Item, ItemSerializer, List, ListEntry, Parser};

use super::names::REQUESTS;
use super::own;
use super::report::Report;
use super::values::{counts, texts};

const POLICY: &str = "ratelimit-policy";

/// One report for each quota in [our own server's form](own), and one for each other quota of requests.
pub(super) fn read(headers: &HeaderMap) -> (Vec<Report>, Vec<Report>) {
    // Each line is parsed apart, so that a bad one does not hide the others. Keys must be in lower case.
    let lines = |name| texts(headers, name).map(str::to_ascii_lowercase);
    let mut by_name = HashMap::new();
    for policy in lines(POLICY).flat_map(|line| policies(&line)) {
        by_name.entry(name_of(&policy)).or_insert(policy);
    }
    let unnamed_policies: Vec<_> = texts(headers, POLICY).flat_map(counts).collect();
    let (mut own_reports, mut reports) = (Vec::new(), Vec::new());
    for line in lines("ratelimit") {
        for quota in items(&line) {
            let policy = by_name.get(&name_of(&quota));
            match in_own_form(&quota, policy) {
                Some(report) => own_reports.push(report),
                None => reports.extend(named(&quota, policy)),
            }
        }
        reports.extend(
            dictionary(&line).map(|report| report.with_policies(unnamed_policies.iter().copied())),
        );
    }
    (own_reports, reports)
}

/// As it is written in a field, since a bare item cannot be hashed.
fn name_of(item: &Item) -> String {
    ItemSerializer::new().bare_item(&item.bare_item).finish()
}

/// The report has no limit, because only part of the quota is back at its reset. The throttle then sends one request
/// to hear how much.
fn in_own_form(quota: &Item, policy: Option<&Item>) -> Option<Report> {
    let more_in = Duration::from_millis(count(quota.params.get(own::MORE_IN_MS)?)?);
    let unit = policy?.params.get("qu").and_then(BareItem::as_string);
    Some(Report {
        of: own::counted_by(unit.map(|unit| unit.as_str()))?,
        left: quota.params.get("r").and_then(count),
        reset_in: Some(more_in),
        limit: None,
        period: None,
        is_bucket: false,
        resets_in_part: true,
        restores_limit: false,
    })
}

fn named(quota: &Item, policy: Option<&Item>) -> Option<Report> {
    let of_policy = |key: &str| policy?.params.get(key);
    let either = |key: &str, other: &str| quota.params.get(key).or_else(|| quota.params.get(other));
    let unit = of_policy("qu").and_then(BareItem::as_string);
    unit.is_none_or(|unit| unit.as_str().starts_with("request")).then(|| Report {
        of: REQUESTS,
        left: either("r", "a").and_then(count),
        reset_in: either("t", "w").and_then(seconds),
        limit: of_policy("q").and_then(count),
        period: of_policy("w").and_then(seconds).filter(|period| !period.is_zero()),
        is_bucket: false,
        resets_in_part: false,
        restores_limit: false,
    })
}

fn dictionary(line: &str) -> Option<Report> {
    let members = Parser::new(line).parse::<Dictionary>().ok()?;
    let value = |name: &str| Some(&item(members.get(name)?)?.bare_item);
    Some(Report {
        of: REQUESTS,
        left: value("remaining").and_then(count),
        reset_in: value("reset").and_then(seconds),
        limit: value("limit").and_then(count),
        period: None,
        is_bucket: false,
        resets_in_part: false,
        restores_limit: false,
    })
}

/// Hugging Face puts a label before the name, as in `"label";"name";q=50;w=60`, which the grammar does not allow.
fn policies(line: &str) -> Vec<Item> {
    let policies = items(line);
    match line.split_once(r#"";""#) {
        Some((_, unlabelled)) if policies.is_empty() => items(&format!("\"{unlabelled}")),
        _ => policies,
    }
}

fn items(line: &str) -> Vec<Item> {
    let list = Parser::new(line).parse::<List>().unwrap_or_default();
    list.iter().filter_map(item).cloned().collect()
}

fn item(entry: &ListEntry) -> Option<&Item> {
    if let ListEntry::Item(item) = entry { Some(item) } else { None }
}

fn number(item: &BareItem) -> Option<f64> {
    let whole = item.as_integer().map(|whole| i64::from(whole) as f64);
    whole.or_else(|| item.as_decimal().map(f64::from)).filter(|&number| number >= 0.0)
}

fn count(item: &BareItem) -> Option<u64> {
    number(item).map(|count| count as u64)
}

fn seconds(item: &BareItem) -> Option<Duration> {
    Duration::try_from_secs_f64(number(item)?).ok()
}
