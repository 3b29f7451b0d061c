//! A backlog of calls through async-openai, against model APIs on loopback. docs/figures.md has the figures.
//!
//! Each limit is a bucket that holds a minute's worth: 100,000 tokens, or
//! 100,000 of input and 40,000 of output. A call has a prompt of 25 to 500 tokens and a `max_tokens` of 1,000, of which its reply takes 5 to 35%
//! in 0.8 to 3.8 seconds. Streamed calls do not ask for `usage`. No real provider was called.
//!
//! A run lasts three minutes. "Budget used" is what the server counted in the last two, over what its scarcest limit allows in that time.
//! The other columns cover the whole run, and a silence is a time in which the server accepted no call. The calls mostly wait, so the rows run
//! together, in a build that is not optimized.

#[path = "../../benches/table.rs"]
mod table;

use std::error::Error;
use std::time::Duration;

use baton_sync::{Rate, Throttle};
use baton_sync_sdks::{chat, recipes, serve_model};
use baton_sync_testbed::{Accounting, ModelApi};
use table::Table;
use tokio::task::JoinSet;

const MINUTE: Duration = Duration::from_secs(60);
const CALLS: usize = 1_500;
const MAX_TOKENS: u32 = 1_000;

/// Each server, and its limits in tokens a minute.
const SERVERS: [(&str, Accounting, &[u64]); 4] = [
    ("keeps, as OpenAI", Accounting::OpenAi, &[100_000]),
    ("reserves nothing, as Anthropic", Accounting::Anthropic, &[100_000, 40_000]),
    ("refunds, two limits", Accounting::ReservingApart, &[100_000, 40_000]),
    ("refunds, one limit", Accounting::Refunding, &[100_000]),
];

#[derive(Clone, Copy)]
enum Client {
    Recipe,
    Untold,
    Window,
    NoThrottle,
}

impl Client {
    fn name(self) -> &'static str {
        match self {
            Self::Recipe => "the recipe",
            Self::Untold => "`adaptive()`",
            Self::Window => "no `burst`",
            Self::NoThrottle => "no throttle",
        }
    }

    fn throttle(self, limits: &[u64]) -> Option<Throttle> {
        let (builder, window) = (Throttle::builder(), Rate::per_minute);
        let throttle = match (self, limits) {
            (Self::NoThrottle, _) => return None,
            (Self::Untold, _) => builder.adaptive().build(),
            (Self::Recipe, &[input, output]) => recipes::rig::limits(input, output),
            (Self::Recipe, all) => recipes::async_openai::limits(5_000, all[0]),
            (Self::Window, &[input, output]) => builder
                .named_budget("input", window(input))
                .named_budget("output", window(output))
                .build(),
            (Self::Window, all) => builder.budget(window(all[0])).build(),
        };
        Some(throttle.expect("the limits are valid"))
    }
}

async fn row(
    (name, accounting, limits): (&str, Accounting, &[u64]),
    kind: Client,
    is_streamed: bool,
) -> [String; 7] {
    let api = ModelApi::new(accounting, limits);
    let config = serve_model(api.clone()).await;
    let client = match kind.throttle(limits) {
        Some(throttle) => recipes::async_openai::client(config, throttle),
        None => async_openai::Client::with_config(config),
    };
    let (mut calls, mut rng) = (JoinSet::new(), fastrand::Rng::with_seed(2));
    for _ in 0..CALLS {
        let (client, prompt) = (client.clone(), "word ".repeat(rng.usize(20..400)));
        calls.spawn(async move { chat(&client, prompt, MAX_TOKENS, is_streamed).await.is_ok() });
    }
    tokio::time::sleep(3 * MINUTE).await;
    let failed =
        std::iter::from_fn(|| calls.try_join_next()).filter(|outcome| !matches!(outcome, Ok(true)));
    let report = api.report(MINUTE..3 * MINUTE);
    [
        name.to_owned(),
        kind.name().to_owned(),
        if is_streamed { "streamed" } else { "plain" }.to_owned(),
        format!("{:.0}%", 100.0 * report.share),
        format!("{:.1}%", 100.0 * report.refused),
        failed.count().to_string(),
        format!("{:.1} s", report.longest_silence.as_secs_f64()),
    ]
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut rows = Vec::new();
    let forms = [
        (Client::Recipe, false),
        (Client::Recipe, true),
        (Client::Untold, false),
        (Client::Untold, true),
        (Client::Window, false),
        (Client::NoThrottle, false),
    ];
    for server in SERVERS {
        for (kind, is_streamed) in forms {
            rows.push(tokio::spawn(row(server, kind, is_streamed)));
            // The rows mostly wait, so they run together. Only their starts are kept apart.
            tokio::time::sleep(Duration::from_secs(2)).await;
        }
    }
    let mut table = Table::new([
        "server",
        "client",
        "calls",
        "budget used",
        "refused",
        "failed calls",
        "longest silence",
    ]);
    for row in rows {
        table.push(row.await?);
    }
    println!("{table}");
    if std::env::args().any(|argument| argument == "--write") {
        table.write_into(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/figures.md"), "models")?;
    }
    Ok(())
}
