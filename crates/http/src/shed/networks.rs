//! The key that an address is counted under, in a table of keys that has a bound.
//!
//! A caller that the table knows keeps its key. A newcomer gets a key of its own while there is plenty of room, and that of
//! an ever wider network as the table fills, so one network's addresses cannot fill it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// An IPv6 subscriber may use any address in its /64.
const SUBSCRIBER: u32 = 64;

/// The prefixes that a new IPv6 caller is counted by, each until the table is that full. They are the usual sizes of a
/// subscriber's, a household's, a site's and a provider's network. Each gets half of the room that the last one left.
const IPV6_PREFIXES: [(u32, f64); 4] = [(SUBSCRIBER, 0.5), (56, 0.75), (48, 0.875), (32, 1.0)];

/// When the table is full, newcomers share `1 << SHARED_BITS` keys. An IPv4 /16 or an IPv6 /32 reaches only one of them,
/// so it cannot spend the limits of all.
const SHARED_BITS: u32 = 6;

/// A key that a newcomer can be given.
pub(super) struct Candidate {
    pub(super) key: IpAddr,
    /// A newcomer gets it only while the table is less full than this.
    pub(super) until_fullness: f64,
}

/// The caller's own key, and then those of the wider networks that it is in. The last is there however full the table is.
pub(super) fn candidates(address: IpAddr) -> impl Iterator<Item = Candidate> {
    let address = match address {
        // NAT64's well-known prefix (RFC 6052) ends in the caller's IPv4 address.
        IpAddr::V6(v6) if matches!(v6.segments(), [0x64, 0xff9b, 0, 0, 0, 0, ..]) => {
            Ipv4Addr::from_bits(v6.to_bits() as u32).into()
        }
        other => other,
    };
    let (prefixes, provider): (&[_], _) = match address {
        IpAddr::V4(address) => (&[(32, 1.0)], address.to_bits() >> 16),
        // Its local prefix (RFC 8215) does not say where that address is, so all of it is the key.
        IpAddr::V6(address) if matches!(address.segments(), [0x64, 0xff9b, 1, ..]) => {
            (&[(128, 1.0)], (address.to_bits() >> 96) as u32)
        }
        IpAddr::V6(address) => (&IPV6_PREFIXES, (address.to_bits() >> 96) as u32),
    };
    let networks = prefixes.iter().map(move |&(prefix, until_fullness)| Candidate {
        key: network_key(address, prefix),
        until_fullness,
    });
    networks.chain([Candidate { key: shared_key(provider), until_fullness: f64::INFINITY }])
}

/// A /64's key is its first address. A wider network's ends in its prefix length, so that it is no /64's key and takes
/// none's override.
fn network_key(address: IpAddr, prefix: u32) -> IpAddr {
    let IpAddr::V6(address) = address else { return address };
    let suffix = if prefix >= SUBSCRIBER { 0 } else { prefix.into() };
    Ipv6Addr::from_bits(address.to_bits() & u128::MAX << (128 - prefix) | suffix).into()
}

/// One of `::1:0` to `::1:3f`, by Fibonacci hashing, which every replica of a fleet does alike.
fn shared_key(provider: u32) -> IpAddr {
    let index = provider.wrapping_mul(0x9E37_79B9) >> (u32::BITS - SHARED_BITS);
    Ipv6Addr::from_bits((1 << 16 | index).into()).into()
}
