//! Markdown tables, printed and written into docs/performance.md.

use std::{fmt, fs, io};

use crate::row::{Against, Measured, Timing};
use crate::rows::TOKIO;

pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new<const N: usize>(heading: [&str; N]) -> Self {
        Self(vec![heading.map(str::to_owned).into(), vec!["---".to_owned(); N]])
    }

    pub fn push<const N: usize>(&mut self, cells: [String; N]) {
        self.0.push(cells.into());
    }

    /// Replaces what stands between `<!-- name -->` and `<!-- /name -->` in the file at `path`.
    pub fn write_into(&self, path: &str, name: &str) -> io::Result<()> {
        let (text, open, close) =
            (fs::read_to_string(path)?, format!("<!-- {name} -->"), format!("<!-- /{name} -->"));
        let parts = text.split_once(&open).zip(text.split_once(&close));
        let ((before, _), (_, after)) =
            parts.ok_or_else(|| io::Error::other(format!("{path} has no {open}")))?;
        fs::write(path, format!("{before}{open}\n{self}{close}{after}"))
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            self.0.iter().map(|cells| cells[column].chars().count()).max().unwrap_or(0)
        };
        for cells in &self.0 {
            for (column, cell) in cells.iter().enumerate() {
                write!(f, "| {cell:<0$} ", width(column))?;
            }
            writeln!(f, "|")?;
        }
        Ok(())
    }
}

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
