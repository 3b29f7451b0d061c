//! Markdown tables, printed and written into the docs.

use std::{fmt, fs, io};

pub struct Table(pub Vec<Vec<String>>);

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
