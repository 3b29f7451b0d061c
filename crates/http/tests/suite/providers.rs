//! What `count_tokens()` charges for each provider's calls, and for odd ones. The throttle's clock stands still.

use std::cell::Cell;
use std::convert::Infallible;

use baton_sync::throttle::limiter::{Limiter, RequestOptions};
use baton_sync::{Rate, Throttle};
use baton_sync_http::ThrottleClientLayer;
use bytes::Bytes;
use futures::{executor::block_on, stream};
use http::{Request, Response};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use serde_json::{Value, json};
use tower::{Layer, ServiceExt, service_fn};

use crate::support::on_manual_clock;

const BUDGET: u64 = 1_000_000;
const CHAT: &str = "/v1/chat/completions";
const JSON: &str = "application/json";
const EVENTS: &str = "text/event-stream";

struct Model {
    throttle: Throttle,
    layer: ThrottleClientLayer,
    /// Whether the last call paused the throttle.
    has_paused: Cell<bool>,
}

impl Model {
    fn new() -> Self {
        let rate = Rate::per_minute(BUDGET);
        let limits = Throttle::builder().named_budget("input", rate).named_budget("output", rate);
        let throttle = on_manual_clock(limits).0;
        let layer = ThrottleClientLayer::new(throttle.clone()).count_tokens();
        Self { throttle, layer, has_paused: Cell::new(false) }
    }

    /// The input and the output that a call is charged. Its reply comes byte by byte.
    fn call(
        &self,
        path: &str,
        request: impl ToString,
        kind: &'static str,
        reply: &[u8],
    ) -> [u64; 2] {
        let left = || {
            let balances = self.throttle.balances(&(), &RequestOptions::default());
            [balances[0].left, balances[1].left]
        };
        let (before, reply) = (left(), reply.to_vec());
        let server = service_fn(move |_| {
            let frame = |byte| Ok::<_, Infallible>(Frame::data(Bytes::from(vec![byte])));
            let body = StreamBody::new(stream::iter(reply.clone().into_iter().map(frame)));
            async move { Response::builder().header("content-type", kind).body(body) }
        });
        let request = Request::post(path).body(request.to_string()).unwrap();
        block_on(block_on(self.layer.layer(server).oneshot(request)).unwrap().collect()).unwrap();
        self.has_paused.set(!self.throttle.stats().paused_for.is_zero());
        self.throttle.resume();
        [0, 1].map(|index| before[index] - left()[index])
    }
}

fn estimate(path: &str, request: impl ToString) -> [u64; 2] {
    Model::new().call(path, request, JSON, b"<html>")
}

fn events(events: &[&Value]) -> Vec<u8> {
    events.iter().flat_map(|event| format!("data: {event}\n\n").into_bytes()).collect()
}

fn lines(events: &[&Value]) -> Vec<u8> {
    events.iter().flat_map(|event| format!("{event}\n").into_bytes()).collect()
}

/// AWS's framing, with headers and checksums that could be taken for JSON.
fn frames(events: &[&Value]) -> Vec<u8> {
    let frame = |event: &&Value| {
        let payload = event.to_string();
        let lengths = [payload.len() as u32 + 19, 3].map(u32::to_be_bytes).concat();
        [&lengths, &b"{{{{"[..], b"{\"[", payload.as_bytes(), b"}}}}"].concat()
    };
    events.iter().flat_map(frame).collect()
}

fn hi() -> Value {
    json!([{"role": "user", "content": "hi"}])
}

#[test]
fn each_providers_limit_is_reserved_and_its_figures_are_charged_plain_or_streamed() {
    let text = json!({"message": {"content": "Hello"}});
    let gemini = json!({"usageMetadata":
        {"promptTokenCount": 40, "candidatesTokenCount": 45, "thoughtsTokenCount": 15, "totalTokenCount": 100}});
    let gemini_so_far =
        json!({"usageMetadata": {"promptTokenCount": 40, "candidatesTokenCount": 2}});
    let bedrock = json!({"usage":
        {"inputTokens": 30, "cacheWriteInputTokens": 10, "cacheReadInputTokens": 900, "outputTokens": 60}});
    let ollama = json!({"done": true, "prompt_eval_count": 40, "eval_count": 60});
    let (tokens, billed) = (
        json!({"input_tokens": 40, "output_tokens": 60}),
        json!({"input_tokens": 1, "output_tokens": 60}),
    );
    let cohere = json!({"usage": {"billed_units": billed, "tokens": tokens}});
    let old_cohere = json!({"meta": {"billed_units": tokens}});
    let contents = json!({"contents": [{"parts": [{"text": "hi"}]}], "generationConfig": {"maxOutputTokens": 700}});
    for (path, request, reply, (kind, stream)) in [
        (
            "/v1beta/models/m:generateContent",
            contents.clone(),
            &gemini,
            (EVENTS, events(&[&gemini_so_far, &gemini])),
        ),
        (
            "/v1beta/models/m:streamGenerateContent",
            contents,
            &gemini,
            (JSON, format!("{:#}", json!([gemini_so_far, gemini])).into_bytes()),
        ),
        (
            "/model/m/converse",
            json!({"messages": hi(), "inferenceConfig": {"maxTokens": 700}}),
            &bedrock,
            ("application/vnd.amazon.eventstream", frames(&[&text, &bedrock])),
        ),
        (
            "/api/chat",
            json!({"messages": hi(), "options": {"num_predict": 700}}),
            &ollama,
            ("application/x-ndjson", lines(&[&text, &ollama])),
        ),
        (
            "/v2/chat",
            json!({"messages": hi(), "max_tokens": 700}),
            &cohere,
            (EVENTS, events(&[&text, &json!({"type": "message-end", "delta": cohere})])),
        ),
        (
            "/v1/chat",
            json!({"message": "hi", "max_tokens": 700}),
            &old_cohere,
            ("application/stream+json", lines(&[&text, &json!({"response": old_cohere})])),
        ),
    ] {
        assert!(matches!(estimate(path, &request), [1..=5, 700]), "{path}");
        for (kind, reply) in [(JSON, reply.to_string().into_bytes()), (kind, stream)] {
            assert_eq!(Model::new().call(path, &request, kind, &reply), [40, 60], "{path} {kind}");
        }
    }
    assert_eq!(estimate("/v1beta/models/m:countTokens", json!({"contents": hi()})), [0, 0]);
}

const REPLY: &[u8] = br#"{"usage":{"prompt_tokens":40,"completion_tokens":60}}"#;

#[test]
fn a_request_that_cannot_be_read_is_charged_by_its_size_and_settled() {
    let nested = format!(r#"{{"messages":{}{}}}"#, "[".repeat(200), "]".repeat(200));
    for request in [r#"{"messages":[{"content":"\ud83d"}]}"#, &nested, ""] {
        assert_eq!(estimate(CHAT, request), [request.len().div_ceil(4) as u64, 500]);
        assert_eq!(Model::new().call(CHAT, request, JSON, REPLY), [40, 60]);
    }
    assert_eq!(estimate("/upload/files", "{\"prompt\":\"a\"}\n".repeat(9)), [0, 0]);
}

#[test]
fn one_absurd_reply_does_not_raise_the_estimate_of_later_calls() {
    let (model, request) = (Model::new(), json!({"messages": hi()}));
    model.call(CHAT, &request, JSON, br#"{"usage":{"completion_tokens":900000}}"#);
    assert_eq!(model.call(CHAT, &request, JSON, b"")[1], 500);
    for _ in 0..2 {
        model.call(CHAT, &request, JSON, REPLY);
    }
    assert_eq!(model.call(CHAT, &request, JSON, b"")[1], 60);
}

#[test]
fn an_attachment_is_not_text_and_a_schemas_names_are_no_attachments() {
    let data = "A".repeat(400_000);
    for part in [
        json!({"audio_url": {"url": data}}),
        json!({"video_url": {"url": data}}),
        json!({"inlineData": {"data": data}}),
        json!({"image": {"source": {"bytes": data}}}),
        json!({"images": [data]}),
    ] {
        assert!(matches!(estimate(CHAT, json!({"messages": [part]})), [1_000..1_005, _]));
    }
    assert_eq!(estimate("/api/generate", json!({"prompt": "hi", "images": [data]}))[0], 1_001);
    let named = json!({"file_data": {"type": "string"}});
    for request in [
        json!({"tools": [{"properties": named}]}),
        json!({"messages": [{"type": "tool_use", "input": named}]}),
    ] {
        assert!(estimate(CHAT, &request)[0] < 20, "{request}");
    }
}

fn chunks(text: &str) -> String {
    format!("data: {{\"choices\":[{{\"delta\":{{\"content\":\"{text}\"}}}}]}}\n\ndata: [DONE]\n\n")
}

#[test]
fn a_streams_text_counts_the_same_escaped_or_not_and_after_a_byte_order_mark() {
    let output = |stream: String| {
        Model::new().call(CHAT, json!({"messages": hi()}), EVENTS, stream.as_bytes())[1]
    };
    assert_eq!(output(chunks(&"é中😀<".repeat(40))), 100);
    assert_eq!(output(chunks(&r"\u00e9\u4e2d\ud83d\ude00\u003c".repeat(40))), 100);
    assert_eq!(output(format!("\u{feff}{}", chunks(&"a".repeat(400)))), 100);
    let marked = ["\u{feff}".as_bytes(), REPLY].concat();
    assert_eq!(Model::new().call(CHAT, json!({"messages": hi()}), JSON, &marked), [40, 60]);
}

#[test]
fn a_reasoning_stream_that_states_no_usage_keeps_its_estimate() {
    for (name, value, output) in [
        ("reasoning_effort", "high", 700),
        ("model", "openai/o3-mini", 700),
        ("reasoning_effort", "none", 1),
    ] {
        let request = json!({"messages": hi(), "max_completion_tokens": 700, name: value});
        assert_eq!(Model::new().call(CHAT, request, EVENTS, chunks("Yes.").as_bytes())[1], output);
    }
}

#[test]
fn a_write_to_the_cache_counts_once() {
    for (name, input) in [("prompt_tokens", 2_010), ("input_tokens", 10)] {
        let reply = json!({"usage": {name: input, "cache_creation_input_tokens": 2_000}});
        let request = json!({"messages": hi()});
        assert_eq!(Model::new().call(CHAT, request, JSON, reply.to_string().as_bytes())[0], 2_010);
    }
}

#[test]
fn a_stream_that_ends_in_an_error_is_settled_and_an_overload_pauses_the_throttle() {
    for (kind, is_overload) in [("overloaded_error", true), ("api_error", false)] {
        let stream = events(&[
            &json!({"type": "message_start", "message": {"usage": {"input_tokens": 40, "output_tokens": 1}}}),
            &json!({"type": "content_block_delta", "delta": {"text": "tok ".repeat(60)}}),
            &json!({"type": "error", "error": {"type": kind, "message": "Sorry"}}),
        ]);
        let (model, request) = (Model::new(), json!({"messages": hi(), "max_tokens": 700}));
        assert_eq!(model.call("/v1/messages", request, EVENTS, &stream), [40, 60]);
        assert_eq!(model.has_paused.get(), is_overload);
    }
}

#[test]
fn a_reasoning_call_that_fails_before_it_begins_is_charged_no_output() {
    let request = json!({"messages": hi(), "max_tokens": 700, "thinking": {"type": "enabled"}});
    let stream = events(&[&json!({"type": "error", "error": {"type": "overloaded_error"}})]);
    assert_eq!(Model::new().call("/v1/messages", request, EVENTS, &stream)[1], 0);
}

#[test]
fn what_is_learned_of_one_host_does_not_discount_a_call_to_another() {
    let (model, request) = (Model::new(), json!({"messages": hi(), "max_tokens": 700}));
    let charged =
        |host, reply| model.call(&format!("http://{host}{CHAT}"), &request, JSON, reply)[1];
    assert_eq!([REPLY; 3].map(|reply| charged("one.example", reply)), [60; 3]);
    assert_eq!([charged("one.example", b""), charged("two.example", b"")], [90, 700]);
}
