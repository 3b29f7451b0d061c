//! Whose limits a request comes under.

use std::net::IpAddr;
use std::sync::Arc;

use baton_sync::throttle::limiter::{Limiter, RequestOptions};
use http::Extensions;
use http::request::Parts;

use super::proxies::TrustedProxies;
use super::{networks, peer};
use crate::cost::options_of;
use crate::quota::{Quota, Quotas, quotas};

/// The most addresses that a throttle with no `max_keys` remembers at once.
const MAX_ADDRESSES: usize = 250_000;

/// The limits that one request comes under.
pub(super) struct Limits {
    pub(super) quota: Box<dyn Quota>,
    pub(super) options: RequestOptions,
    /// `quota` is a wider network's, which the caller may have spent. It gets no limits of its own before that has room.
    pub(super) must_refuse: bool,
}

#[derive(Clone)]
pub(super) enum Callers {
    Together(Arc<dyn Quotas<Parts>>),
    ByKey(Arc<dyn Quotas<Parts>>),
    ByAddress(Arc<Addresses>),
}

type FindPeer = dyn Fn(&Parts) -> Option<IpAddr> + Send + Sync;

#[derive(Clone)]
pub(super) struct Addresses {
    quotas: Arc<dyn Quotas<IpAddr>>,
    pub(super) peer: Arc<FindPeer>,
    pub(super) proxies: TrustedProxies,
}

impl Callers {
    pub(super) fn by_address(limiter: impl Limiter<IpAddr>) -> Self {
        Self::ByAddress(Arc::new(Addresses {
            quotas: quotas(limiter, |&key, _| key),
            peer: Arc::new(peer::address),
            proxies: TrustedProxies::default(),
        }))
    }

    pub(super) fn have_keys(&self) -> bool {
        !matches!(self, Self::Together(_))
    }

    /// `None` if that takes an address, and the request has none.
    pub(super) fn limits_of(&self, head: &Parts) -> Option<Limits> {
        let options = options_of(&head.extensions);
        Some(match self {
            Self::Together(quotas) | Self::ByKey(quotas) => {
                let quota = Arc::clone(quotas).of(head, &head.extensions);
                Limits { quota, options, must_refuse: false }
            }
            Self::ByAddress(addresses) => {
                let sender = addresses.proxies.sender((addresses.peer)(head)?, &head.headers);
                addresses.limits_of(sender, options)
            }
        })
    }
}

impl Addresses {
    fn limits_of(&self, sender: IpAddr, mut options: RequestOptions) -> Limits {
        (options.needs_queue_bound, options.max_keys) = (true, Some(MAX_ADDRESSES));
        let mut candidates = networks::candidates(sender).map(|candidate| {
            (
                Arc::clone(&self.quotas).of(&candidate.key, &Extensions::new()),
                candidate.until_fullness,
            )
        });
        let mut fullness = None;
        while let Some((quota, until_fullness)) = candidates.next() {
            if quota.is_key_known() {
                options.ignores_max_keys = true;
                return Limits { quota, options, must_refuse: false };
            }
            fullness = fullness.or_else(|| quota.key_fullness(&options));
            // A limiter that cannot tell how full it is keeps to its bound by refusing.
            options.ignores_max_keys = fullness.is_some();
            if fullness.is_none_or(|fullness| fullness.min(1.0) < until_fullness) {
                // The caller may have been counted under a wider key while the table was fuller, and gets no fresh limits
                // before that has room. Nobody is charged to it meanwhile, so it recovers.
                let spent =
                    candidates.map(|(wider, _)| wider).find(|wider| is_spent(&**wider, &options));
                return Limits {
                    must_refuse: spent.is_some(),
                    quota: spent.unwrap_or(quota),
                    options,
                };
            }
        }
        unreachable!("the last candidate is there however full the table is")
    }
}

fn is_spent(quota: &dyn Quota, options: &RequestOptions) -> bool {
    quota.is_key_known()
        && !quota.key_has_room(options)
        && quota.wait_hint(options).is_some_and(|wait| !wait.is_zero())
}
