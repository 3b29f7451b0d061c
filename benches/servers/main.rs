//! Throttles against real servers. docs/performance.md has the method, and docs/figures.md the figures.

#[path = "../../crates/http/tests/suite/simulation/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
mod any_server;
mod clients;
mod defaults;
mod fleet;
mod nginx;
mod plot;
mod simulated;
#[path = "../../tests/suite/throttle/adaptive/simulation.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod simulation;
#[path = "../table.rs"]
mod table;

use std::error::Error;
use std::{env, process};

use tokio::task::spawn_blocking;

const USAGE: &str = "\
usage: cargo bench -p baton-sync-benches --bench servers -- [TABLE]... [--write]
  TABLE    only these: simulated, situations, defaults, told, untold, plot, fleet, fleet-keys, round-trip
  --write  refresh them in the docs";

const DOCS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs");
const PARTS: [&str; 9] = [
    "simulated",
    "situations",
    "defaults",
    "told",
    "untold",
    "plot",
    "fleet",
    "fleet-keys",
    "round-trip",
];

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let (flags, names): (Vec<_>, Vec<_>) =
        env::args().skip(1).partition(|argument| argument.starts_with('-'));
    let has = |flag| flags.iter().any(|given| given == flag);
    if flags.iter().any(|flag| flag != "--bench" && flag != "--write")
        || names.iter().any(|name| !PARTS.contains(&&**name))
    {
        eprintln!("{USAGE}");
        process::exit(2);
    }
    // `cargo test --benches` runs this without `--bench`, and then each load only shows that it works.
    let scale = if has("--bench") { 1.0 } else { 0.04 };
    for part in
        PARTS.into_iter().filter(|part| names.is_empty() || names.iter().any(|name| name == part))
    {
        let table = match part {
            "simulated" => {
                let runs = simulated::run_all(scale);
                if has("--write") {
                    std::fs::write(format!("{DOCS}/servers.svg"), simulated::draw(&runs)?)?;
                }
                simulated::table(&runs)
            }
            "situations" => spawn_blocking(move || simulated::situations_table(scale)).await?,
            "defaults" => defaults::shares(scale).await,
            "told" => nginx::told(scale).await,
            "untold" => nginx::untold(scale).await,
            "fleet" => fleet::backlogs(scale).await?,
            "fleet-keys" => fleet::many_keys(scale).await?,
            "round-trip" => fleet::round_trip(scale).await?,
            _ => {
                let svg = plot::draw()?;
                if has("--write") {
                    std::fs::write(format!("{DOCS}/adaptive.svg"), svg)?;
                }
                continue;
            }
        };
        println!("{table}");
        if has("--write") {
            table.write_into(&format!("{DOCS}/figures.md"), part)?;
        }
    }
    Ok(())
}
