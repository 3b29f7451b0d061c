//! A model API that answers chat completions, plain or streamed, within limits on tokens. It is seeded, and its time is
//! tokio's, so it serves a real socket and a paused clock alike.

mod ledger;

use std::convert::Infallible;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http::Response;
use http_body::Frame;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
pub use ledger::Accounting;
use ledger::{Ledger, Tokens};
use serde_json::{Value, json};
use tokio::time::sleep;

/// The time to a reply's first token, and to each further one.
const FIRST_TOKEN: Duration = Duration::from_millis(300);
const NEXT_TOKEN: Duration = Duration::from_millis(10);
const TOKENS_PER_EVENT: u64 = 10;

/// The body of a [`ModelApi`]'s response.
pub type ModelBody = UnsyncBoxBody<Bytes, Infallible>;

/// Clones share one server.
#[derive(Clone, Debug)]
pub struct ModelApi(Arc<Mutex<(Ledger, fastrand::Rng)>>);

/// What a [`ModelApi`] saw.
#[derive(Debug)]
pub struct ModelReport {
    /// What it counted against its scarcest limit, over what that limit allows in the time.
    pub share: f64,
    /// How many calls came since it started, and the share of those that it refused.
    pub calls: usize,
    /// See `calls`.
    pub refused: f64,
    /// The longest time since it started in which it accepted no call.
    pub longest_silence: Duration,
}

impl ModelApi {
    /// `limits` are tokens a minute: one figure, or the input and the output where those are limited apart.
    pub fn new(accounting: Accounting, limits: &[u64]) -> Self {
        Self(Arc::new(Mutex::new((Ledger::new(accounting, limits), fastrand::Rng::with_seed(1)))))
    }

    /// Answers the request whose body this is. A reply takes between 5% and 35% of its `max_tokens`, and a prompt
    /// between 0.2 and 0.3 tokens a character. Its tool's description is read from the cache. A plain call may give a `reply` as
    /// `{"tokens": 300, "seconds": 6}`, which it then takes give or take half.
    pub async fn answer(&self, request: &[u8]) -> Response<ModelBody> {
        let request: Value = serde_json::from_slice(request).expect("the request is JSON");
        let messages = request["messages"].as_array().expect("the request has messages");
        let characters: usize =
            messages.iter().map(|message| message["content"].to_string().len()).sum();
        let limit =
            ["max_completion_tokens", "max_tokens"].iter().find_map(|name| request[name].as_u64());
        let max_output = limit.expect("the request limits its reply");
        let reply = |name| request["reply"][name].as_u64();
        let next_token = reply("seconds").zip(reply("tokens"));
        let next_token =
            next_token.map_or(NEXT_TOKEN, |it| Duration::from_secs(it.0) / it.1 as u32);
        let (tokens, admission) = {
            let (ledger, rng) = &mut *self.0.lock().unwrap();
            let tokens = Tokens {
                estimated_input: characters as u64 / 4,
                input: characters as u64 * rng.u64(20..=30) / 100,
                cached_input: request["tools"][0]["description"].as_str().map_or(0, str::len)
                    as u64
                    / 4,
                max_output,
                output: match reply("tokens") {
                    Some(usual) => rng.u64(usual / 2..=usual * 3 / 2),
                    None => (max_output * rng.u64(5..=35) / 100).max(1),
                },
            };
            (tokens, ledger.arrive(tokens))
        };
        let (status, headers, (kind, body)) = match admission {
            Err(headers) => (
                429,
                headers,
                whole(json!({"error": {"message": "Rate limit reached", "type": "tokens"}})),
            ),
            Ok(headers) if request["stream"] == true => {
                sleep(FIRST_TOKEN).await;
                (
                    200,
                    headers,
                    self.stream(tokens, request["stream_options"]["include_usage"] == true),
                )
            }
            Ok(headers) => {
                sleep(FIRST_TOKEN).await;
                self.pieces(tokens, next_token).count().await;
                self.0.lock().unwrap().0.finish(tokens);
                let message =
                    json!({"role": "assistant", "content": "tok ".repeat(tokens.output as usize)});
                let choices = json!([{"index": 0, "message": message, "finish_reason": "stop"}]);
                (200, headers, whole(completion("chat.completion", choices, usage(tokens))))
            }
        };
        let response = Response::builder().status(status).header("content-type", kind);
        headers
            .into_iter()
            .fold(response, |response, (name, value)| response.header(name, value))
            .body(body)
            .unwrap()
    }

    /// The length of each piece of a reply, as it is made.
    fn pieces(&self, tokens: Tokens, next_token: Duration) -> impl Stream<Item = u64> + use<> {
        let server = self.clone();
        stream::iter((0..tokens.output).step_by(TOKENS_PER_EVENT as usize)).then(move |sent| {
            let (server, count) = (server.clone(), TOKENS_PER_EVENT.min(tokens.output - sent));
            async move {
                sleep(next_token * count as u32).await;
                server.0.lock().unwrap().0.produce(count);
                count
            }
        })
    }

    fn stream(&self, tokens: Tokens, states_usage: bool) -> (&'static str, ModelBody) {
        let event = |choices, usage| {
            format!("data: {}\n\n", completion("chat.completion.chunk", choices, usage))
        };
        let text = self.pieces(tokens, NEXT_TOKEN).map(move |count| {
            let choices =
                json!([{"index": 0, "delta": {"content": "tok ".repeat(count as usize)}}]);
            event(choices, Value::Null)
        });
        let server = self.clone();
        let end = stream::once(async move {
            server.0.lock().unwrap().0.finish(tokens);
            let usage = states_usage.then(|| event(json!([]), usage(tokens)));
            usage.unwrap_or_default() + "data: [DONE]\n\n"
        });
        let frames = text.chain(end).map(|event| Ok(Frame::data(event.into())));
        ("text/event-stream", BodyExt::boxed_unsync(StreamBody::new(frames)))
    }

    /// The share is of `span`, and the rest is up to its end.
    pub fn report(&self, span: Range<Duration>) -> ModelReport {
        let ledger = &self.0.lock().unwrap().0;
        let calls: Vec<_> = ledger.calls.iter().filter(|call| call.0 < span.end).collect();
        let counted = |limit: usize| -> f64 {
            calls
                .iter()
                .filter(|call| call.0 >= span.start)
                .filter_map(|call| call.1.get(limit))
                .fold(0.0, |sum, share| sum + share)
        };
        let accepted = calls.iter().filter(|call| !call.1.is_empty()).map(|call| call.0);
        let moments: Vec<_> = accepted.chain([span.end]).collect();
        ModelReport {
            share: counted(0).max(counted(1)) * 60.0 / (span.end - span.start).as_secs_f64(),
            calls: calls.len(),
            refused: 1.0 - (moments.len() - 1) as f64 / calls.len() as f64,
            longest_silence: moments
                .windows(2)
                .map(|pair| pair[1] - pair[0])
                .max()
                .unwrap_or(span.end),
        }
    }
}

fn whole(document: Value) -> (&'static str, ModelBody) {
    ("application/json", Full::from(document.to_string()).boxed_unsync())
}

fn completion(object: &str, choices: Value, usage: Value) -> Value {
    json!({"id": "c", "object": object, "created": 0, "model": "m", "choices": choices, "usage": usage})
}

fn usage(Tokens { input, cached_input, output, .. }: Tokens) -> Value {
    if cached_input > 0 {
        return json!({"input_tokens": input, "cache_read_input_tokens": cached_input, "output_tokens": output});
    }
    json!({"prompt_tokens": input, "completion_tokens": output, "total_tokens": input + output})
}
