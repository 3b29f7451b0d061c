//! Splits a stream of events that comes in pieces, and keeps none of it. Its first byte tells its framing.

use super::estimate::BYTE_ORDER_MARK;
use super::scanner::Scanner;

const DATA: &[u8] = b"data:";

/// In AWS's framing, a message opens with its whole length, that of its headers and a checksum, and closes with a checksum.
const PRELUDE: u64 = 12;
const CHECKSUM: u64 = 4;

pub(super) enum Part {
    /// One byte of an event's data. The lines of an event are not set apart, as JSON does not need it.
    Data(u8),
    EndOfEvent,
}

#[derive(Default)]
pub(super) enum EventSplitter {
    #[default]
    Unknown,
    ServerSent(ServerSent),
    /// JSON objects one after another, on lines or in an array.
    Objects,
    /// So many bytes of a message have come. The first eight are its two lengths.
    Aws {
        seen: u64,
        lengths: u64,
    },
}

impl EventSplitter {
    /// `event` has been fed the data of the present event.
    pub(super) fn step(&mut self, byte: u8, event: &Scanner) -> Option<Part> {
        match self {
            Self::Unknown if BYTE_ORDER_MARK.contains(&byte) || byte.is_ascii_whitespace() => None,
            Self::Unknown => {
                *self = match byte {
                    b'{' | b'[' => Self::Objects,
                    0 => Self::Aws { seen: 0, lengths: 0 },
                    _ => Self::ServerSent(ServerSent::default()),
                };
                self.step(byte, event)
            }
            Self::ServerSent(events) => events.step(byte),
            Self::Objects if event.is_whole() => Some(Part::EndOfEvent),
            Self::Objects => (event.has_begun() || byte == b'{').then_some(Part::Data(byte)),
            Self::Aws { seen, lengths } => {
                *seen += 1;
                if *seen <= 8 {
                    *lengths = *lengths << 8 | u64::from(byte);
                    return None;
                }
                let (whole, headers) = (*lengths >> 32, u64::from(*lengths as u32));
                if *seen >= whole {
                    *seen = 0;
                    return Some(Part::EndOfEvent);
                }
                (*seen > PRELUDE + headers && *seen + CHECKSUM <= whole).then_some(Part::Data(byte))
            }
        }
    }
}

#[derive(Default)]
pub(super) struct ServerSent {
    line: Line,
    follows_carriage_return: bool,
}

#[derive(Clone, Copy, Default)]
enum Line {
    #[default]
    Empty,
    /// This many bytes of `data:` have come.
    Name(usize),
    Data,
    Other,
}

impl ServerSent {
    fn step(&mut self, byte: u8) -> Option<Part> {
        let ends_same_line =
            std::mem::replace(&mut self.follows_carriage_return, byte == b'\r') && byte == b'\n';
        let matched = match (self.line, byte) {
            _ if ends_same_line => return None,
            (Line::Empty, b'\r' | b'\n') => return Some(Part::EndOfEvent),
            (_, b'\r' | b'\n') => {
                self.line = Line::Empty;
                return None;
            }
            (Line::Data, _) => return Some(Part::Data(byte)),
            (Line::Other, _) => return None,
            (Line::Empty, _) => 0,
            (Line::Name(matched), _) => matched,
        };
        self.line = match DATA[matched..] {
            [last] if last == byte => Line::Data,
            [next, ..] if next == byte => Line::Name(matched + 1),
            _ => Line::Other,
        };
        None
    }
}
