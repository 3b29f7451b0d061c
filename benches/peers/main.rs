//! baton-sync beside its peers. docs/performance.md has the method, and docs/figures.md the figures.

mod allocator;
mod channels;
mod chart;
mod cores;
mod costs;
#[path = "../../examples/harness/executor.rs"]
mod executor;
mod keyed;
mod keyed_locks;
mod loads;
mod locks;
mod row;
mod rows;
mod signals;
mod summary;
#[path = "../table.rs"]
mod table;
mod throttles;

use std::error::Error;
use std::{env, process, thread};

use row::{Measured, Row};
use table::Table;

const USAGE: &str = "\
usage: cargo bench -p baton-sync-benches --bench peers -- [FILTER]... [--runs N] [--smoke] [--write]
  FILTER    only the rows, or the tables fairness, sizes, spike, backlogs, keys and million, whose name contains it
  --runs N  report the median of N full runs
  --smoke   one short round, to check that everything works
  --write   refresh docs/figures.md and the chart; on one core or with the feature
            tokio-coop or diagnostics, only that table";

const ROUNDS: usize = 9;
const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/figures.md");
const CHART: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/performance.svg");

struct Options {
    filters: Vec<String>,
    runs: usize,
    smoke: bool,
    write: bool,
}

impl Options {
    fn parse() -> Option<Self> {
        // `cargo test --benches` runs this without `--bench`.
        let smoke = !env::args().any(|argument| argument == "--bench");
        let mut options = Self { filters: Vec::new(), runs: 1, smoke, write: false };
        let mut arguments = env::args().skip(1);
        while let Some(argument) = arguments.next() {
            match argument.as_str() {
                "--bench" => {}
                "--runs" => {
                    options.runs = arguments.next()?.parse().ok().filter(|&runs| runs > 0)?
                }
                "--smoke" => options.smoke = true,
                "--write" => options.write = true,
                unknown if unknown.starts_with('-') => return None,
                _ => options.filters.push(argument),
            }
        }
        let is_partial = options.smoke || !options.filters.is_empty();
        (!(options.write && is_partial)).then_some(options)
    }

    fn wants(&self, name: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| name.contains(filter))
    }

    fn measure<'a>(&self, rows: &'a [Row]) -> Vec<Measured<'a>> {
        let mut all: Vec<_> = rows
            .iter()
            .filter(|row| self.wants(row.name))
            .map(|row| Measured { row, runs: Vec::new() })
            .collect();
        for _ in 0..self.runs {
            for Measured { row, runs } in &mut all {
                let run = if self.smoke {
                    row.run(1, row.operations / 50)
                } else {
                    row.run(ROUNDS, row.operations)
                };
                let times: Vec<_> = run
                    .iter()
                    .map(|&timing| format!("{} {}", timing.name, summary::time(timing)))
                    .collect();
                println!("{}: {}", row.name, times.join(", "));
                runs.push(run);
            }
        }
        all
    }

    fn show(&self, name: &str, table: &Table) -> std::io::Result<()> {
        println!("\n{table}");
        if self.write { table.write_into(PAGE, name) } else { Ok(()) }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    // SAFETY: no other thread exists yet.
    unsafe { env::set_var("ASYNC_STD_THREAD_COUNT", executor::WORKERS.to_string()) };
    let usage = || -> ! {
        eprintln!("{USAGE}");
        process::exit(2)
    };
    let options = Options::parse().unwrap_or_else(|| usage());
    let (main_rows, twins, variations) = (rows::main(), rows::twins(), rows::variations());
    let others = [
        ("fairness", costs::fairness as fn() -> Table),
        ("sizes", costs::sizes),
        ("spike", costs::spike),
        ("backlogs", throttles::backlogs),
        ("keys", keyed::many_keys),
        ("million", keyed_locks::million),
    ];
    let rows = main_rows.iter().chain(&twins).chain(&variations);
    let mut names = rows.map(|row| row.name).chain(others.map(|(name, _)| name));
    if !names.any(|name| options.wants(name)) {
        usage();
    }

    let feature_table = match (cfg!(feature = "tokio-coop"), cfg!(feature = "diagnostics")) {
        (true, true) if options.write => return Err("--write takes one feature at a time".into()),
        (true, _) => Some("coop"),
        (_, true) => Some("diagnostics"),
        _ => None,
    };
    if let Some(name) = feature_table.filter(|_| options.write) {
        let rows = main_rows.into_iter().filter(|row| rows::WITH_FEATURE.contains(&row.name));
        let rows = Vec::from_iter(rows.chain(twins.into_iter().filter(|_| name == "coop")));
        return Ok(options.show(name, &summary::summary(&options.measure(&rows)))?);
    }
    let (mut measured, twins) = (options.measure(&main_rows), options.measure(&twins));
    if options.write && thread::available_parallelism()?.get() == 1 {
        measured.extend(twins);
        return Ok(options.show("one core", &summary::summary(&measured))?);
    }
    if options.write {
        chart::draw(measured.iter().chain(&twins), CHART)?;
    }
    let variations = options.measure(&variations);
    for (name, rows) in [("rows", measured), ("twins", twins), ("variations", variations)] {
        if !rows.is_empty() {
            options.show(name, &summary::summary(&rows))?;
        }
    }
    for (name, table) in others.into_iter().filter(|(name, _)| options.wants(name)) {
        options.show(name, &table())?;
    }
    Ok(())
}
