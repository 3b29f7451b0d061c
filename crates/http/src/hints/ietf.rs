//! The `RateLimit` field of the IETF draft, which has had two structured forms.
//!
//! ```text
//! RateLimit: "minute";r=20;t=23, "hour";r=399;t=2402
//! RateLimit: limit=100, remaining=20, reset=23
//! ```

use std::time::Duration;

use http::HeaderMap;
use sfv::{BareItem, Dictionary, Item, List, ListEntry, Parser};

use super::values::texts;

/// What is left of each quota of requests, and the time to its reset.
pub(super) fn read(headers: &HeaderMap) -> Vec<(u64, Duration)> {
    // Each line is parsed apart, so that a bad one does not hide the others. Keys must be in lower case.
    let lines = |name| texts(headers, name).map(str::to_ascii_lowercase);
    let policies: Vec<_> = lines("ratelimit-policy").flat_map(|line| items(&line)).collect();
    let windows = |limit: &Item| {
        let policy = policies.iter().find(|policy| policy.bare_item == limit.bare_item);
        let unit = policy.and_then(|policy| policy.params.get("qu")?.as_string());
        let counts_requests = unit.is_none_or(|unit| unit.as_str().starts_with("request"));
        // With no time given, the quota is back within one window.
        let reset = limit.params.get("t").or_else(|| policy?.params.get("w"));
        quota(limit.params.get("r").filter(|_| counts_requests)?, reset?)
    };
    let mut quotas = Vec::new();
    for line in lines("ratelimit") {
        quotas.extend(items(&line).iter().filter_map(windows).chain(dictionary(&line)));
    }
    quotas
}

fn items(line: &str) -> Vec<Item> {
    let list = Parser::new(line).parse::<List>().unwrap_or_default();
    list.iter().filter_map(item).cloned().collect()
}

fn dictionary(line: &str) -> Option<(u64, Duration)> {
    let members = Parser::new(line).parse::<Dictionary>().ok()?;
    let value = |name: &str| Some(&item(members.get(name)?)?.bare_item);
    quota(value("remaining")?, value("reset")?)
}

fn item(entry: &ListEntry) -> Option<&Item> {
    if let ListEntry::Item(item) = entry { Some(item) } else { None }
}

fn quota(left: &BareItem, reset: &BareItem) -> Option<(u64, Duration)> {
    let number = |item: &BareItem| {
        let whole = item.as_integer().map(|whole| i64::from(whole) as f64);
        whole.or_else(|| item.as_decimal().map(f64::from)).filter(|&number| number >= 0.0)
    };
    Some((number(left)? as u64, Duration::try_from_secs_f64(number(reset)?).ok()?))
}
