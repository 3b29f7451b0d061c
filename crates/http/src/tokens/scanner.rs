//! Finds the figures in one JSON document that comes in pieces, and keeps nothing else of it.
//!
//! A JSON parser would hold each string whole, and one string of a reply may be an image of many megabytes. So this
//! follows only the nesting and the names, and leaves the few fields that it keeps to serde_json.

use serde_json::Value;

use super::estimate::BYTE_ORDER_MARK;
use super::forms::all;

/// The most that is kept of those fields, and the longest name or type that is told from others.
const MOST_KEPT: usize = 4_096;
const LONGEST_WORD: usize = 32;

/// The fields of the document in which they may be, apart from the document itself.
const ENVELOPES: [&[u8]; 4] = [b"message", b"response", b"delta", b"x_groq"];

/// The fields in which a streamed reply's text comes.
const TEXT_FIELDS: [&[u8]; 8] = [
    b"content",
    b"text",
    b"arguments",
    b"refusal",
    b"reasoning",
    b"reasoning_content",
    b"thinking",
    b"partial_json",
];

/// What a whole document held.
#[derive(Default)]
pub(super) struct Findings {
    /// An object of the fields that were kept: those that hold a form's figures, and `error`.
    pub(super) fields: Value,
    /// The value of its `type` field, or nothing.
    pub(super) kind: Vec<u8>,
    /// The length of the reply's text in it.
    pub(super) text_bytes: u64,
}

#[derive(Default)]
pub(super) struct Scanner {
    place: Place,
    depth: u64,
    /// The start of the last string, and its whole length in UTF-8.
    word: Vec<u8>,
    word_bytes: u64,
    /// The name of the field whose value is being read, and that of the document's own field which it is in.
    name: Vec<u8>,
    outer_name: Vec<u8>,
    /// The text of the fields that are kept, with a comma before each, and the depth of one that is being read.
    kept: Vec<u8>,
    kept_depth: Option<u64>,
    findings: Findings,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Place {
    #[default]
    BeforeDocument,
    BetweenStrings,
    InString,
    AfterBackslash,
    /// In an escape such as `\u00e9`, with so many digits to come.
    InEscape {
        code: u32,
        digits: u8,
    },
    AfterDocument,
    /// It is not one JSON object, or there is too much to keep.
    Invalid,
}

impl Scanner {
    pub(super) fn feed(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.step(byte);
        }
    }

    pub(super) fn has_begun(&self) -> bool {
        self.place != Place::BeforeDocument
    }

    pub(super) fn is_whole(&self) -> bool {
        self.place == Place::AfterDocument
    }

    /// `None` unless it has been fed one whole object.
    pub(super) fn finish(self) -> Option<Findings> {
        let text = [b"{", self.kept.get(1..).unwrap_or_default(), b"}"].concat();
        let fields = serde_json::from_slice(&text).unwrap_or_default();
        self.is_whole().then_some(Findings { fields, ..self.findings })
    }

    fn keep(&mut self, byte: u8) {
        match self.kept.len() {
            MOST_KEPT => self.place = Place::Invalid,
            _ => self.kept.push(byte),
        }
    }

    fn step(&mut self, byte: u8) {
        let ends_value = self.place == Place::BetweenStrings && matches!(byte, b',' | b'}');
        self.kept_depth.take_if(|depth| ends_value && *depth == self.depth);
        if self.kept_depth.is_some() {
            self.keep(byte);
        }
        match (self.place, byte) {
            (Place::AfterBackslash, b'u') => self.place = Place::InEscape { code: 0, digits: 4 },
            (Place::InEscape { code, digits }, _) => {
                let code = code << 4 | char::from(byte).to_digit(16).unwrap_or(0);
                self.place = Place::InEscape { code, digits: digits - 1 };
                if digits == 1 {
                    // Half of a surrogate pair is no character, and stands for half of four bytes.
                    self.word_bytes += char::from_u32(code).map_or(2, char::len_utf8) as u64;
                    self.place = Place::InString;
                }
            }
            (Place::InString, b'"') => self.end_string(),
            (Place::InString, b'\\') => self.place = Place::AfterBackslash,
            (Place::InString | Place::AfterBackslash, _) => {
                (self.place, self.word_bytes) = (Place::InString, self.word_bytes + 1);
                self.word.extend((self.word.len() < LONGEST_WORD).then_some(byte));
            }
            (_, b' ' | b'\t' | b'\r' | b'\n') => {}
            (Place::BeforeDocument, _) if BYTE_ORDER_MARK.contains(&byte) => {}
            (Place::BeforeDocument, b'{') => (self.place, self.depth) = (Place::BetweenStrings, 1),
            (Place::BetweenStrings, _) => self.punctuation(byte),
            _ => self.place = Place::Invalid,
        }
    }

    fn punctuation(&mut self, byte: u8) {
        match byte {
            b'"' => {
                (self.place, self.word_bytes) = (Place::InString, 0);
                self.word.clear();
            }
            b':' => {
                self.name.clone_from(&self.word);
                if self.depth == 1 {
                    self.outer_name.clone_from(&self.word);
                }
                let is_in_envelope = self.depth == 2 && ENVELOPES.contains(&&*self.outer_name);
                if (self.depth == 1 || is_in_envelope) && is_kept(&self.name) {
                    [b",\"", &*self.name, b"\":"]
                        .concat()
                        .into_iter()
                        .for_each(|byte| self.keep(byte));
                    self.kept_depth = Some(self.depth);
                }
            }
            b',' => self.name.clear(),
            b'{' | b'[' => {
                self.depth += 1;
                self.name.clear();
            }
            b'}' | b']' => {
                self.depth -= 1;
                if self.depth == 0 {
                    self.place = if byte == b'}' { Place::AfterDocument } else { Place::Invalid };
                }
            }
            _ => {}
        }
    }

    fn end_string(&mut self) {
        self.place = Place::BetweenStrings;
        if self.depth == 1 && self.name == b"type" {
            self.findings.kind.clone_from(&self.word);
        } else if TEXT_FIELDS.contains(&&*self.name) {
            self.findings.text_bytes += self.word_bytes;
        }
    }

    /// The bytes that it holds.
    #[cfg(test)]
    pub(super) fn memory(&self) -> usize {
        let buffers = [&self.word, &self.name, &self.outer_name, &self.kept, &self.findings.kind];
        buffers.map(Vec::capacity).iter().sum()
    }
}

fn is_kept(name: &[u8]) -> bool {
    let mut pointers = all(|form| form.input).chain(all(|form| form.output));
    name == b"error" || pointers.any(|it| it.split('/').nth(1).map(str::as_bytes) == Some(name))
}
