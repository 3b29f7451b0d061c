//! Every simulated server, told its limit and told nothing.
//!
//! The real client layer, with its default settings, calls a seeded simulation on tokio's paused clock. Each row covers every
//! combination of the following.
//!
//! | What varies | Values |
//! |---|---|
//! | The limit | 50 in 1 s, 40 in 2 s, 200 in 10 s and 120 in 60 s; or 2, 8, 24 and 64 at once |
//! | How a refusal is told | a bare 429, a bare 503, `Retry-After`, and `X-RateLimit-*` on every response with the reset as a delay or as seconds since 1970 |
//! | The mean time to an answer | 50 ms, 1.5 s and 20 s, varying by half either way; a refusal takes only the link's time |
//! | The link | 5 to 25 ms each way |
//!
//! "Told" is `rate(Rate::new(n, period))` or `max_concurrent(n)`, with nothing about how the server counts. "Told nothing" is
//! `adaptive()`. The small bucket holds a tenth of a period's worth. A case settles for 30 periods or 30 answers, and at least 90 s,
//! and the figures are of twice as long after that. Failed calls are counted from the start.
//!
//! The target is 88% of the capacity with at most 0.5% refused when told, and 80% with at most 3% when told nothing. A rival is
//! another client that spends half of the quota, in the cases that have counts. Beside it, 50% is a full share, and the target is
//! at most 3% refused. Under a limit on the number at once, the capacity is what that many slots carry over the link. A client can
//! pass 100% of that, since the server does not count the requests that are on the link.
//!
//! | Situation | Cases | Target |
//! |---|---|---|
//! | A queue | `adaptive()`, with 1,000 callers. The server has 2 to 200 workers and never refuses. In half of the cases the work is 10% slower for each waiting request a worker. The timeout is 10 or 50 times the work, and counts as refused. Jobs of 1,000 calls are among the cases. | 80%, at most 5% refused |
//! | One caller, or a few | A job of 300 calls at 100 a minute, against each way of counting: with `adaptive()`, with no limit, and told the limit when half of it is spent. | |
//! | Hints that are too short | The same job with 1 and 64 callers. Every refusal says `Retry-After: 0` or `1`, or the quota comes back 4 s after its stated reset. | |
//! | Short jobs | `adaptive()`, with 400 calls at once to each of the servers above. | |
//! | Answers that vary a hundredfold | `adaptive()`, with answers of 0.2 to 23 s, against each kind of limit and a queue. | 60%, at most 5% refused |
//! | Refused at random | `adaptive()`, under a ceiling that is the server's limit on the number at once, with 0.1% to 1% refused whatever the load. | 60%, at most 3% refused |

use std::error::Error;
use std::thread;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::any_server::{Case, Counting, Scenario, TOLD, UNTOLD, cases, situations, told, untold};
use crate::table::Table;

/// A kind of client, the share of the quota that a rival spends, and the least share and the most refused that it aims at.
struct Client {
    name: &'static str,
    limits: fn(&Case) -> baton_sync::throttle::ThrottleBuilder,
    rival: f64,
    target: (f64, f64),
}

const CLIENTS: [Client; 4] = [
    Client { name: "told", limits: told, rival: 0.0, target: TOLD },
    Client { name: "told nothing", limits: untold, rival: 0.0, target: UNTOLD },
    Client { name: "told, beside a rival", limits: told, rival: 0.5, target: (0.0, 0.03) },
    Client {
        name: "told nothing, beside a rival",
        limits: untold,
        rival: 0.5,
        target: (0.0, 0.03),
    },
];

pub struct Run {
    client: &'static str,
    counting: Counting,
    used: f64,
    refused: f64,
    failed_calls: usize,
    meets_target: bool,
}

/// With a `scale` below 1 it runs only that share of the cases.
pub fn run_all(scale: f64) -> Vec<Run> {
    let run = |client: &Client, case: Case| {
        let scenario = Scenario::new(case, (client.limits)(&case));
        let outcome = Scenario { rival: client.rival, ..scenario }.run();
        let ((used, refused), failed_calls) = (outcome.shares(), outcome.failed_calls);
        let meets_target = outcome.meets(client.target);
        if !meets_target {
            println!("{}, {case:?}: {used:.3} used, {refused:.3} refused", client.name);
        }
        Run {
            client: client.name,
            counting: case.counting,
            used,
            refused,
            failed_calls,
            meets_target,
        }
    };
    let all_of = |client: &Client| {
        let cases =
            cases().into_iter().filter(|case| client.rival == 0.0 || case.telling.has_counts());
        Vec::from_iter(cases.step_by((1.0 / scale) as usize).map(|case| run(client, case)))
    };
    thread::scope(|scope| {
        let threads = CLIENTS.each_ref().map(|client| scope.spawn(move || all_of(client)));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

fn name(counting: Counting) -> &'static str {
    match counting {
        Counting::FixedWindow => "fixed window",
        Counting::SlidingLog => "sliding log",
        Counting::Weighted => "weighted window",
        Counting::WeightedWithRefusals => "weighted, refusals count",
        Counting::Bucket => "whole-period bucket",
        Counting::SmallBucket => "small bucket",
        Counting::AtOnce => "a number at once",
    }
}

pub fn table(runs: &[Run]) -> Table {
    let mut table = Table::new([
        "client",
        "server",
        "cases on target",
        "least share",
        "mean share",
        "most refused",
        "failed calls",
    ]);
    for group in runs.chunk_by(|a, b| (a.client, a.counting) == (b.client, b.counting)) {
        let used = || group.iter().map(|run| 100.0 * run.used);
        table.push([
            group[0].client.into(),
            name(group[0].counting).into(),
            format!("{} of {}", group.iter().filter(|run| run.meets_target).count(), group.len()),
            format!("{:.0}%", used().fold(f64::MAX, f64::min)),
            format!("{:.0}%", used().sum::<f64>() / group.len() as f64),
            format!("{:.1}%", group.iter().map(|run| 100.0 * run.refused).fold(0.0, f64::max)),
            group.iter().map(|run| run.failed_calls).sum::<usize>().to_string(),
        ]);
    }
    table
}

/// With a `scale` below 1 it runs only that share of each situation's cases.
pub fn situations_table(scale: f64) -> Table {
    let mut table = Table::new([
        "situation",
        "cases on target",
        "least share",
        "median share",
        "most refused",
        "failed calls",
    ]);
    for situation in situations() {
        let scenarios = situation.scenarios.into_iter().step_by((1.0 / scale) as usize);
        let mut outcomes = Vec::from_iter(scenarios.map(Scenario::run));
        outcomes.sort_by_cached_key(|outcome| outcome.shares().0.to_bits());
        let on_target = outcomes.iter().filter(|outcome| outcome.meets(situation.target)).count();
        let share = |rank: usize| format!("{:.0}%", 100.0 * outcomes[rank].shares().0);
        let refused = outcomes.iter().map(|outcome| outcome.shares().1).fold(0.0, f64::max);
        table.push([
            situation.name.into(),
            format!("{on_target} of {}", outcomes.len()),
            share(0),
            share(outcomes.len() / 2),
            format!("{:.1}%", 100.0 * refused),
            outcomes.iter().map(|outcome| outcome.failed_calls).sum::<usize>().to_string(),
        ]);
    }
    table
}

/// A dot for each case, by its share of the capacity on the left and its refusals on the right.
pub fn draw(runs: &[Run]) -> Result<String, Box<dyn Error>> {
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, (860, 400)).into_drawing_area();
        page.fill(&WHITE)?;
        let (left, right) = page.split_horizontally(540);
        panel(&left, runs, ("share of the capacity, %", 70.0..105.0), |run| run.used, true)?;
        panel(&right, runs, ("requests refused, %", -0.1..4.0), |run| run.refused, false)?;
        page.present()?;
    }
    Ok(svg)
}

/// A figure beyond the axis is drawn at its end.
fn panel(
    area: &DrawingArea<SVGBackend<'_>, Shift>,
    runs: &[Run],
    (title, axis): (&str, std::ops::Range<f64>),
    figure: fn(&Run) -> f64,
    has_labels: bool,
) -> Result<(), Box<dyn Error>> {
    const FONT: (&str, u32) = ("sans-serif", 15);
    let rows = Vec::from_iter(Counting::ALL.into_iter().rev());
    let mut chart = ChartBuilder::on(area)
        .margin(14)
        .x_label_area_size(38)
        .y_label_area_size(if has_labels { 170 } else { 0 })
        .build_cartesian_2d(axis.clone(), -0.5..rows.len() as f64 - 0.5)?;
    let label = |row: &f64| rows.get(row.round() as usize).map_or("", |&row| name(row)).to_owned();
    let mut mesh = chart.configure_mesh();
    mesh.light_line_style(TRANSPARENT).bold_line_style(BLACK.mix(0.08)).label_style(FONT);
    mesh.x_labels(7).x_label_formatter(&|x| format!("{x:.0}")).x_desc(title);
    if !has_labels {
        mesh.x_labels(5);
    }
    mesh.y_labels(rows.len()).y_label_formatter(&label).draw()?;
    for (client, colour, offset) in
        [("told", RGBColor(0, 114, 178), 0.15), ("told nothing", RGBColor(213, 94, 0), -0.15)]
    {
        let dot = |run: &Run| {
            let row = rows.iter().position(|&row| row == run.counting).unwrap_or(0) as f64;
            let place = ((100.0 * figure(run)).clamp(axis.start, axis.end), row + offset);
            Circle::new(place, 3, colour.mix(0.35).filled())
        };
        let dots = chart.draw_series(runs.iter().filter(|run| run.client == client).map(dot))?;
        dots.label(client).legend(move |(x, y)| Circle::new((x + 8, y), 4, colour.filled()));
    }
    if has_labels {
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::UpperLeft).label_font(FONT).draw()?;
    }
    Ok(())
}
