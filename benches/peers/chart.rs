//! The README's chart: our time as a share of tokio's, and of the fastest peer's.

use std::error::Error;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::row::{Against, Measured};

/// Longer bars are cut off here. Their labels give the true ratio.
const WIDEST: f64 = 2.0;
const BAR: f64 = 0.38;

/// The rows that a newcomer chooses by, with losses among them.
const SHOWN: [&str; 10] = [
    "semaphore alone",
    "semaphore, saturated",
    "mutex alone",
    "mutex, hot",
    "rwlock, readers",
    "mpsc, capacity 100",
    "mpsc, capacity 1",
    "oneshot",
    "broadcast 1→12",
    "once cell, set",
];

pub fn draw<'a>(
    all: impl Iterator<Item = &'a Measured<'a>>,
    path: &str,
) -> Result<(), Box<dyn Error>> {
    let rows = Vec::from_iter(all.filter(|measured| SHOWN.contains(&measured.row.name)));
    assert_eq!(rows.len(), SHOWN.len(), "a row of the chart was not measured");
    let canvas = SVGBackend::new(path, (860, 100 + 36 * rows.len() as u32)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let top = rows.len() as f64;
    let mut chart = ChartBuilder::on(&canvas)
        .caption("baton-sync's time ÷ a peer's: left of the line is faster", ("sans-serif", 22))
        .margin(12)
        .margin_left(190)
        .x_label_area_size(26)
        .build_cartesian_2d(0.0..WIDEST + 0.55, 0.0..top)?;
    let axis_label =
        |ratio: &f64| if *ratio <= WIDEST { format!("{ratio:.1}") } else { String::new() };
    chart
        .configure_mesh()
        .disable_mesh()
        .x_labels(6)
        .x_label_formatter(&axis_label)
        .label_style(("sans-serif", 15))
        .draw()?;
    chart.draw_series([PathElement::new([(1.0, 0.0), (1.0, top)], BLACK.mix(0.35))])?;

    let text = |size, side| TextStyle::from(("sans-serif", size)).pos(Pos::new(side, VPos::Center));
    let middle = |index: usize| top - index as f64 - 0.5;
    for (index, measured) in rows.iter().enumerate() {
        let (x, y) = chart.backend_coord(&(0.0, middle(index)));
        canvas.draw_text(measured.row.name, &text(16, HPos::Right), (x - 8, y))?;
    }

    let series = [
        (Against::Tokio, "tokio", RGBColor(0, 114, 178), 0.0),
        (Against::Best, "fastest peer (* unfair)", RGBColor(230, 159, 0), -BAR),
    ];
    for (against, legend, colour, offset) in series {
        let bars = rows.iter().enumerate().filter_map(|(index, row)| {
            Some((middle(index) + offset, row.ratio(against)?, row.rival(against)?))
        });
        chart
            .draw_series(bars.clone().map(|(y, ratio, _)| {
                Rectangle::new([(0.0, y), (ratio.min(WIDEST), y + BAR)], colour.filled())
            }))?
            .label(legend)
            .legend(move |(x, y)| Rectangle::new([(x, y - 5), (x + 14, y + 5)], colour.filled()));
        chart.draw_series(bars.map(|(y, ratio, rival)| {
            Text::new(
                format!("{ratio:.2} {}", rival.name),
                (ratio.min(WIDEST) + 0.015, y + BAR / 2.0),
                text(13, HPos::Left),
            )
        }))?;
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 15))
        .draw()?;
    Ok(canvas.present()?)
}
