//! The rows' figures, as a table.

use crate::row::{Against, Measured, Timing};
use crate::table::Table;

pub fn time(timing: Timing) -> String {
    format!(
        "{:.*} ±{:.0}%",
        usize::from(timing.median < 100.0),
        timing.median,
        timing.spread * 100.0
    )
}

pub fn summary(rows: &[Measured<'_>]) -> Table {
    let mut table =
        Table::new(["row", "ours, ns", "tokio", "best peer", "÷ tokio", "÷ best", "÷ best FIFO"]);
    for measured in rows {
        let or_dash = |text: Option<String>| text.unwrap_or_else(|| "–".to_owned());
        let ratio = |against| or_dash(measured.ratio(against).map(|ratio| format!("{ratio:.2}")));
        table.push([
            measured.row.name.to_owned(),
            time(measured.timings()[0]),
            or_dash(measured.rival(Against::Tokio).map(time)),
            or_dash(
                measured
                    .rival(Against::Best)
                    .map(|best| format!("{} {}", time(best), best.name.replace('*', "\\*"))),
            ),
            ratio(Against::Tokio),
            ratio(Against::Best),
            ratio(Against::BestFifo),
        ]);
    }
    table
}
