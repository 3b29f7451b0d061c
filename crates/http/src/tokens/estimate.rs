//! The most that a request to a model should take, as far as its body tells.

use serde_json::Value;

use super::forms::all;

/// About how much English text, or code, makes one token.
pub(super) const BYTES_PER_TOKEN: u64 = 4;

pub(super) const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// What an image, a recording or a file is taken to cost, as bytes of text. Its own size says little about that.
const ATTACHMENT: u64 = 1_000 * BYTES_PER_TOKEN;

/// The fields of a prompt that hold one of those.
const ATTACHMENTS: [&str; 10] = [
    "image_url",
    "audio_url",
    "video_url",
    "input_audio",
    "file_data",
    "file_id",
    "file_url",
    "fileData",
    "inlineData",
    "inline_data",
];

/// Where a request asks for reasoning, and how the names begin of models that reason unasked.
const REASONING_FIELDS: [&str; 3] = ["reasoning_effort", "reasoning", "thinking"];
const REASONING_MODELS: [&str; 7] = ["o1", "o3", "o4", "gpt-5", "gpt-6", "gemini-2.5", "gemini-3"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Estimate {
    pub(super) input: u64,
    /// `None` if there will be a reply, and the request does not limit it.
    pub(super) output: Option<u64>,
    /// Whether the reply may take tokens that its text does not show.
    pub(super) reasons: bool,
}

impl Estimate {
    /// `None` if this is no request to a model. `content` is empty if it is not at hand.
    pub(super) fn of(path: &str, content: &[u8]) -> Option<Self> {
        let is_path = |kind| all(kind).any(|end| path.trim_end_matches('/').ends_with(end));
        if is_path(|form| form.free_paths) {
            return None;
        }
        let unlimited = (!is_path(|form| form.replying_paths)).then_some(0);
        let content = content.strip_prefix(BYTE_ORDER_MARK).unwrap_or(content).trim_ascii();
        let Ok(request) = serde_json::from_slice::<Value>(content) else {
            // Servers take some JSON that serde_json does not, such as half of a surrogate pair. Lines of JSON are an upload.
            let first = serde_json::Deserializer::from_slice(content).into_iter::<Value>().next();
            let is_call = first.map_or(unlimited.is_none(), |it| it.is_err() && content[0] == b'{');
            let input = (content.len() as u64).div_ceil(BYTES_PER_TOKEN);
            return is_call.then_some(Self { input, output: unlimited, reasons: false });
        };
        let fields = |kind| all(kind).filter_map(|name| request.get(name));
        let prompt = fields(|form| form.prompt).map(|field| bytes_read(field, true));
        let schemas = fields(|form| form.schemas).map(|field| bytes_read(field, false));
        let images = request["images"].as_array().map_or(0, Vec::len) as u64 * ATTACHMENT;
        let bytes = prompt.chain(schemas).reduce(u64::saturating_add)? + images;

        let numbers = |kind| all(kind).filter_map(|name| request.pointer(name)?.as_u64());
        let replies = numbers(|form| form.reply_counts).max().unwrap_or(1);
        let limit = numbers(|form| form.reply_limits).next();
        Some(Self {
            input: bytes.div_ceil(BYTES_PER_TOKEN),
            output: limit.map(|limit| limit.saturating_mul(replies)).or(unlimited),
            reasons: reasons(&request),
        })
    }
}

fn reasons(request: &Value) -> bool {
    let model = request["model"].as_str().and_then(|model| model.rsplit('/').next());
    match REASONING_FIELDS.iter().map(|name| &request[name]).find(|field| !field.is_null()) {
        Some(field) => field != "none" && field["effort"] != "none" && field["type"] != "disabled",
        None => model.is_some_and(|it| REASONING_MODELS.iter().any(|start| it.starts_with(start))),
    }
}

/// The size of a part of a prompt, as bytes of text. The names of fields count, and so stand for a message's framing.
///
/// Those names mean something only in `is_structure`. In a schema or a tool's arguments they are the user's own.
fn bytes_read(value: &Value, is_structure: bool) -> u64 {
    let field = |(name, value): (&String, &Value)| match (&**name, value) {
        (name, _) if !is_structure || matches!(name, "input" | "args" | "arguments") => {
            name.len() as u64 + bytes_read(value, false)
        }
        (name, _) if ATTACHMENTS.contains(&name) => ATTACHMENT,
        ("images", Value::Array(images)) => images.len() as u64 * ATTACHMENT,
        ("source", source)
            if matches!(source["type"].as_str(), Some("base64" | "url"))
                || source.get("bytes").or(source.get("s3Location")).is_some() =>
        {
            ATTACHMENT
        }
        ("signature" | "thoughtSignature" | "encrypted_content", _) => 0,
        _ => name.len() as u64 + bytes_read(value, true),
    };
    match value {
        Value::String(text) => text.len() as u64,
        Value::Array(items) => items.iter().map(|item| bytes_read(item, is_structure)).sum(),
        Value::Object(fields) => fields.iter().map(field).sum(),
        // A prompt may be given as the numbers of its tokens.
        Value::Number(_) | Value::Bool(_) => BYTES_PER_TOKEN,
        Value::Null => 0,
    }
}
