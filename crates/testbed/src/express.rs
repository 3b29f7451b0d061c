//! express with express-rate-limit, in each form of its headers.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use crate::process::{Process, UNPACKED, free_address};

/// The fields in which express-rate-limit says what is left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ExpressHeaders {
    /// `X-RateLimit-Limit`, `X-RateLimit-Remaining` and `X-RateLimit-Reset`, which is in seconds since 1970.
    #[default]
    Legacy,
    /// `RateLimit-Limit`, `RateLimit-Remaining`, `RateLimit-Reset` and `RateLimit-Policy`.
    Draft6,
    /// `RateLimit: limit=100, remaining=20, reset=23`, and `RateLimit-Policy`.
    Draft7,
    /// `RateLimit: "name"; r=20; t=23`, and `RateLimit-Policy`.
    Draft8,
}

impl ExpressHeaders {
    /// Every form, the oldest first.
    pub const ALL: [Self; 4] = [Self::Legacy, Self::Draft6, Self::Draft7, Self::Draft8];

    /// The options that select this form and no other.
    fn options(self) -> &'static str {
        match self {
            Self::Legacy => "",
            Self::Draft6 => "standardHeaders: 'draft-6', legacyHeaders: false",
            Self::Draft7 => "standardHeaders: 'draft-7', legacyHeaders: false",
            Self::Draft8 => "standardHeaders: 'draft-8', legacyHeaders: false",
        }
    }
}

/// Answers every path with 200 and a short body, or with 429 and `Retry-After` when the client is over the limit.
///
/// It counts in fixed windows. A window opens with the first request after the last one has ended.
#[derive(Debug)]
pub struct Express {
    /// Where it listens.
    pub address: SocketAddr,
    _process: Process,
    _folder: TempDir,
}

impl Express {
    /// Lets through `count` requests in each `period`, which is rounded down to whole milliseconds.
    ///
    /// # Panics
    /// If `scripts/servers express` has not been run, or if the server does not start.
    pub fn start(count: u64, period: Duration, headers: ExpressHeaders) -> Self {
        let modules = Path::new(UNPACKED).join("express/node_modules");
        for package in ["express", "express-rate-limit"] {
            assert!(
                modules.join(package).is_dir(),
                "{package} is missing: run `scripts/servers express`, which needs Node.js and npm"
            );
        }
        let folder = TempDir::new().expect("make a folder for express");
        let [file, errors] = ["server.cjs", "error.log"].map(|name| folder.path().join(name));
        for _ in 0..5 {
            let address = free_address();
            fs::write(&file, program(address, count, period, headers)).expect("write server.cjs");
            let mut node = Command::new("node");
            node.arg(&file).env("NODE_PATH", &modules).stdin(Stdio::null()).stdout(Stdio::null());
            node.stderr(File::create(&errors).expect("make error.log"));
            if let Some(process) = Process::serve(&mut node, address) {
                return Self { address, _process: process, _folder: folder };
            }
        }
        panic!("express does not start: {:?}", fs::read_to_string(errors));
    }
}

fn program(address: SocketAddr, count: u64, period: Duration, headers: ExpressHeaders) -> String {
    let (host, port) = (address.ip(), address.port());
    let (period, options) = (period.as_millis(), headers.options());
    format!(
        "const express = require('express');
        const {{ rateLimit }} = require('express-rate-limit');
        express()
            .use(rateLimit({{ limit: {count}, windowMs: {period}, {options} }}))
            .use((request, response) => response.send('ok'))
            .listen({port}, '{host}');"
    )
}
