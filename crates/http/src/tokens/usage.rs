//! What a response says that its call used.

use serde_json::Value;

use super::estimate::BYTES_PER_TOKEN;
use super::events::{EventSplitter, Part};
use super::forms::{FORMS, Form, StreamEnd};
use super::scanner::{Findings, Scanner};

/// The data of the event that ends a stream of chat completions.
const DONE: &[u8] = b"[DONE]";

/// The types of the events that end Anthropic's streams and those of OpenAI's Responses API.
const LAST_EVENTS: [&[u8]; 3] = [b"message_stop", b"response.completed", b"response.incomplete"];

/// The types and codes of a stream's errors that mean overload, as JSON.
const OVERLOADS: [&str; 7] = [
    r#""overloaded_error""#,
    r#""rate_limit_error""#,
    r#""rate_limit_exceeded""#,
    r#""server_is_overloaded""#,
    "429",
    "503",
    "529",
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Usage {
    pub(super) input: Option<u64>,
    pub(super) output: Option<u64>,
    pub(super) total: Option<u64>,
    /// Whether `output` is only a measure of the text that passed.
    pub(super) is_measured: bool,
    pub(super) ending: Ending,
}

/// A stream may end in an error, although its status was 200.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Ending {
    #[default]
    Reply,
    Overload,
    Failure,
}

impl Usage {
    /// `None` if the document's `fields` have no figure that is known here.
    fn of(fields: &Value) -> Option<(Self, StreamEnd)> {
        let figure = |name: &&str| fields.pointer(name)?.as_u64();
        let sum = |names: &[&str]| names.iter().filter_map(figure).reduce(u64::saturating_add);
        let total = figure(&"/usage/total_tokens");
        let in_form = |form: &Form| {
            let (input, output) = (sum(form.input), sum(form.output));
            input.or(output).map(|_| (input, output, form.stream_end))
        };
        let (input, output, end) =
            FORMS.iter().find_map(in_form).or(total.map(|_| (None, None, StreamEnd::Marker)))?;
        Some((Self { input, output, total, ..Self::default() }, end))
    }
}

/// Reads a response's body as it passes, in pieces of any size.
pub(super) struct UsageReader {
    /// Of the document, or of the present event.
    scanner: Scanner,
    stream: Option<Stream>,
}

#[derive(Default)]
struct Stream {
    splitter: EventSplitter,
    /// The start of the present event's data, without spaces.
    data_start: Vec<u8>,
    /// The highest of each figure.
    usage: Usage,
    /// An estimate of the text that has passed, in bytes.
    text_bytes: u64,
    has_ended: bool,
    ends_with_body: bool,
}

impl UsageReader {
    pub(super) fn new(is_stream: bool) -> Self {
        Self { scanner: Scanner::default(), stream: is_stream.then(Stream::default) }
    }

    /// Returns whether a stream's last event has come. An SDK stops reading there, and never sees the body end.
    pub(super) fn feed(&mut self, bytes: &[u8]) -> bool {
        let Some(stream) = &mut self.stream else {
            self.scanner.feed(bytes);
            return false;
        };
        for &byte in bytes {
            match stream.splitter.step(byte, &self.scanner).filter(|_| !stream.has_ended) {
                Some(Part::Data(byte)) => {
                    self.scanner.feed(&[byte]);
                    let is_kept = byte != b' ' && stream.data_start.len() <= DONE.len();
                    stream.data_start.extend(is_kept.then_some(byte));
                }
                Some(Part::EndOfEvent) => {
                    stream.end_event(std::mem::take(&mut self.scanner).finish())
                }
                None => {}
            }
        }
        stream.has_ended
    }

    /// `None` if the response is not whole, or says nothing.
    pub(super) fn finish(self) -> Option<Usage> {
        let Some(mut stream) = self.stream else {
            return Some(Usage::of(&self.scanner.finish()?.fields)?.0);
        };
        // Some servers leave out the empty line after the last event.
        if !stream.has_ended {
            stream.end_event(self.scanner.finish());
        }
        // OpenAI states a stream's usage only on request, so the text that has passed stands in for it. So it does where an
        // error came before the last figures.
        let seen = stream.text_bytes.div_ceil(BYTES_PER_TOKEN);
        let mut usage = Usage { is_measured: stream.usage.output.is_none(), ..stream.usage };
        if usage.ending != Ending::Reply || (usage.is_measured && seen > 0) {
            usage.output = usage.output.max(Some(seen));
        }
        (usage.output.is_some() && (stream.has_ended || stream.ends_with_body)).then_some(usage)
    }

    /// The bytes that it holds.
    #[cfg(test)]
    pub(super) fn memory(&self) -> usize {
        self.scanner.memory()
            + self.stream.as_ref().map_or(0, |stream| stream.data_start.capacity())
    }
}

impl Stream {
    fn end_event(&mut self, findings: Option<Findings>) {
        let Findings { fields, kind, text_bytes } = findings.unwrap_or_default();
        self.has_ended = self.data_start == DONE || LAST_EVENTS.contains(&&*kind);
        self.data_start.clear();
        if let Some((Usage { input, output, total, .. }, end)) = Usage::of(&fields) {
            // Some servers fill in 0 for a figure that they gave in an earlier event.
            let known = &mut self.usage;
            (known.input, known.output) = (input.max(known.input), output.max(known.output));
            known.total = total.max(known.total);
            self.has_ended |= end == StreamEnd::Figures;
            self.ends_with_body = end == StreamEnd::Body;
        }
        // An event that has any text has at least one token.
        self.text_bytes += if text_bytes > 0 { text_bytes.max(BYTES_PER_TOKEN) } else { 0 };
        let error = &fields["error"];
        if !error.is_null() {
            let is_overload = |name| OVERLOADS.contains(&&*error[name].to_string());
            let is_overload = ["type", "code"].into_iter().any(is_overload);
            self.usage.ending = if is_overload { Ending::Overload } else { Ending::Failure };
            self.has_ended = true;
        }
    }
}
