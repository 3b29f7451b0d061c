//! The rows' figures, as a table.

use crate::row::{Against, Measured, Timing};
use crate::rows::TOKIO;
use crate::table::Table;

pub fn time(timing: Timing) -> String {
    format!(
        "{:.*} ±{:.0}%",
        usize::from(timing.median < 100.0),
        timing.median,
        timing.spread * 100.0
    )
}

pub fn summary(rows: &[Measured<'_>], with_targets: bool) -> Table {
    let mut table =
        Table::new(["row", "ours, ns", "tokio", "best peer", "÷ tokio", "÷ best", "target"]);
    for measured in rows {
        let or_dash = |text: Option<String>| text.unwrap_or_else(|| "–".to_owned());
        let ratio = |against| or_dash(measured.ratio(against).map(|ratio| format!("{ratio:.2}")));
        let verdict = |&(most, against): &(f64, Against)| {
            let ratio =
                measured.median_ratio(against).expect("a target names a contender of its row");
            format!(
                "≤ {most} {}: {ratio:.2}{}",
                against.label(),
                if ratio <= most { "" } else { " **missed**" }
            )
        };
        let targets: Vec<_> = measured.row.targets.iter().map(verdict).collect();
        table.push([
            measured.row.name.to_owned(),
            time(measured.timings()[0]),
            or_dash(measured.rival(TOKIO).map(time)),
            or_dash(
                measured
                    .rival(Against::Best)
                    .map(|best| format!("{} {}", time(best), best.name.replace('*', "\\*"))),
            ),
            ratio(TOKIO),
            ratio(Against::Best),
            targets.join("; ").replace("*:", "\\*:"),
        ]);
    }
    if !with_targets {
        table.0.iter_mut().for_each(|cells| drop(cells.pop()));
    }
    table
}
