//! The addresses that proxies have written in a header.
//!
//! ```text
//! X-Forwarded-For: 203.0.113.7, [2001:db8::1]:4711
//! Forwarded: for=203.0.113.7;proto=https, for="[2001:db8::1]:4711"
//! ```
//!
//! The sender wrote the left end, and each proxy added to the right. So a line is read from the right and as bytes, and
//! nothing that the sender wrote can change how the proxies' part is read.

use std::net::{IpAddr, SocketAddr};

use http::header::FORWARDED;
use http::{HeaderMap, HeaderName};

/// Each hop, the nearest first. `None` stands for one that is not an address.
pub(super) fn hops<'a>(
    headers: &'a HeaderMap,
    name: &'a HeaderName,
) -> impl Iterator<Item = Option<IpAddr>> {
    let lines = headers.get_all(name).iter().rev();
    // `Forwarded` is a list, which may have empty elements. In any other header, one may be a proxy's word for "unknown".
    let elements = lines.flat_map(move |line| {
        let skips_empty = name == FORWARDED && !line.is_empty();
        split_from_right(line.as_bytes(), b',').filter(move |hop| !(skips_empty && hop.is_empty()))
    });
    elements.map(move |hop| {
        let node = if name == FORWARDED { for_parameter(hop)? } else { hop };
        address(std::str::from_utf8(node).ok()?)
    })
}

/// An address with or without brackets and a port. An IPv4 address that is mapped into IPv6 comes back as IPv4.
pub(super) fn address(text: &str) -> Option<IpAddr> {
    // A socket's form is the one that allows brackets, and a zone within them.
    let host = |host: &str| {
        host.parse().or_else(|_| format!("{host}:0").parse().map(|it: SocketAddr| it.ip()))
    };
    // RFC 7239 lets a proxy hide the port behind a name that starts with `_`.
    let is_port = |port: &str| port.starts_with('_') || port.parse::<u16>().is_ok();
    let with_port = || host(text.rsplit_once(':').filter(|(_, port)| is_port(port))?.0).ok();
    host(text).ok().or_else(with_port).map(|address| address.to_canonical())
}

/// The value of `for` in an element of `Forwarded`, if there is just one.
fn for_parameter(element: &[u8]) -> Option<&[u8]> {
    let mut values = split_from_right(element, b';').filter_map(|pair| {
        let (name, value) = pair.split_at_checked("for=".len())?;
        name.eq_ignore_ascii_case(b"for=").then_some(value)
    });
    let value = values.next().filter(|_| values.next().is_none())?;
    Some(value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(value))
}

/// The trimmed parts of `text`, the last first. A separator in quotes does not count: a proxy may quote the sender's
/// own words, as in `host="a;for=192.0.2.1"`.
fn split_from_right(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let (text, mut is_quoted) = (rest?, false);
        let found = (0..text.len()).rev().find(|&at| {
            // Inside quotes, only the opening one has no backslash before it.
            is_quoted ^= text[at] == b'"' && !(is_quoted && text[..at].ends_with(b"\\"));
            text[at] == separator && !is_quoted
        });
        rest = found.map(|at| &text[..at]);
        Some(text[found.map_or(0, |at| at + 1)..].trim_ascii())
    })
}
