//! Keeping the password out of errors.
//!
//! A server may repeat what it was sent, in whole or in part, and the password is not known here if the user made the
//! connection. So the server's text is not searched for the password. It is dropped, but for phrases that are known.

use redis::{ErrorKind, RedisError};

const UNKNOWN_COMMAND: &str = "unknown command";

/// What Redis says when it turns a connection down.
const KNOWN_PHRASES: [&str; 10] = [
    "invalid username-password pair or user is disabled",
    "Authentication required",
    "unauthenticated",
    "called without any password configured",
    "no permissions",
    "DB index is out of range",
    "SELECT is not allowed in cluster mode",
    "max number of clients reached",
    "running in protected mode",
    UNKNOWN_COMMAND,
];

/// For an error in making a connection, which is when the password is sent.
pub(crate) fn of_handshake(error: RedisError) -> RedisError {
    match error.kind() {
        ErrorKind::Server(_)
        | ErrorKind::Extension
        | ErrorKind::Parse
        | ErrorKind::UnexpectedReturnType => without_servers_text(error),
        _ => of_any_call(error),
    }
}

/// A connection that mends itself gives a handshake's error as that of a command, perhaps inside another error. And Redis
/// quotes the arguments of any command that it does not know.
pub(crate) fn of_any_call(error: RedisError) -> RedisError {
    let may_repeat = error.kind() == ErrorKind::AuthenticationFailed
        || error.to_string().contains(UNKNOWN_COMMAND);
    if may_repeat { without_servers_text(error) } else { error }
}

fn without_servers_text(error: RedisError) -> RedisError {
    const LEFT_OUT: &str = "the server's answer is cut, as it may repeat a password";

    let (text, detail) = (error.to_string(), error.detail().unwrap_or_default());
    if text.starts_with(LEFT_OUT) || KNOWN_PHRASES.contains(&detail.trim_end_matches('.')) {
        return error;
    }
    let command = text.find(UNKNOWN_COMMAND).and_then(|at| text[at..].split_once(", with args"));
    let phrase = KNOWN_PHRASES.into_iter().find(|phrase| text.contains(phrase));
    match command.map(|(command, _)| command).or(phrase) {
        Some(known) => (error.kind(), LEFT_OUT, known.to_owned()).into(),
        None => (error.kind(), LEFT_OUT).into(),
    }
}
