//! The settings that the middleware and the layer have in common.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, StatusCode};

use super::retries::DEFAULT_RETRIES;
use super::verdict::Verdict;
use crate::Cost;
use crate::body::Lapses;

pub(super) type Judge = Arc<dyn Fn(StatusCode, &HeaderMap, Verdict) -> Verdict + Send + Sync>;

/// Estimates the cost of a request whose type is `R`.
pub(super) type Estimator<R> = Arc<dyn Fn(&R) -> Option<Cost> + Send + Sync>;

/// The settings, and what the clones of one middleware or layer learn together.
#[derive(Clone)]
pub(super) struct Client {
    /// `None` for the default.
    pub(super) max_retries: Option<u32>,
    pub(super) max_pause: Duration,
    /// Whether the user gave that.
    pub(super) has_max_pause: bool,
    pub(super) judge: Option<Judge>,
    #[cfg(feature = "tokens")]
    pub(super) tokens: Option<Arc<crate::tokens::TokenCounter>>,
    pub(super) lapses: Arc<Lapses>,
}

impl Default for Client {
    fn default() -> Self {
        Self {
            max_retries: None,
            max_pause: Duration::from_secs(3_600),
            has_max_pause: false,
            judge: None,
            #[cfg(feature = "tokens")]
            tokens: None,
            lapses: Arc::default(),
        }
    }
}

impl Client {
    pub(super) fn describe(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct(name)
            .field("max_retries", &self.max_retries.unwrap_or(DEFAULT_RETRIES))
            .field("max_pause", &self.max_pause)
            .finish_non_exhaustive()
    }
}

/// The methods of a type with the fields `client` and `estimator`, whose requests are of the given type.
macro_rules! client_settings {
    ($request:ty) => {
        /// How often a refused request is sent again, before its refusal is handed to the caller.
        ///
        /// By default that is 3 times, and up to 12 refusals that come while other requests are being refused too are not
        /// counted. So an outage is not blamed on whichever requests meet it. If the server was serving lately, its window is
        /// probably spent, and the request is retried for a little over a minute. A number given here counts every refusal.
        #[must_use]
        pub fn max_retries(mut self, retries: u32) -> Self {
            self.client.max_retries = Some(retries);
            self
        }

        /// The longest that one header can hold the throttle up. The default is an hour. A request that is told
        /// to stay away this long or longer is not retried. Nor, once this is set, is a request retried beyond its count.
        #[must_use]
        pub fn max_pause(mut self, limit: std::time::Duration) -> Self {
            (self.client.max_pause, self.client.has_max_pause) = (limit, true);
            self
        }

        /// Charges each call to a model an estimate of its tokens, and corrects that by the `usage` in the response.
        ///
        /// The throttle's unnamed budgets count all tokens, and those named `"input"` and `"output"` count those.
        /// The [crate's page](crate#model-tokens) has the details.
        #[cfg(feature = "tokens")]
        #[must_use]
        pub fn count_tokens(mut self) -> Self {
            self.client.tokens = Some(Default::default());
            self
        }

        /// Has `estimate` give the [`Cost`](crate::Cost) of each request that has none in its extensions.
        ///
        /// It may return a `Cost` or an `Option<Cost>`. With `None` the request is charged as if this were not set.
        #[must_use]
        pub fn cost_with<C: Into<Option<crate::Cost>>>(
            mut self,
            estimate: impl Fn(&$request) -> C + Send + Sync + 'static,
        ) -> Self {
            self.estimator = Some(std::sync::Arc::new(move |request| estimate(request).into()));
            self
        }

        /// Gives `judge` the last word on each response. Its third argument is the [`Verdict`](crate::Verdict) by the
        /// [usual rules](crate#what-a-client-gets). The counts in the headers are heeded whatever it says.
        #[must_use]
        pub fn judge_with(
            mut self,
            judge: impl Fn(http::StatusCode, &http::HeaderMap, crate::Verdict) -> crate::Verdict
            + Send
            + Sync
            + 'static,
        ) -> Self {
            self.client.judge = Some(std::sync::Arc::new(judge));
            self
        }
    };
}
pub(super) use client_settings;
