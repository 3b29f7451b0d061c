//! The adaptive limit over time, from the simulation that the tests assert on.

use std::error::Error;

use plotters::prelude::*;

use crate::simulation::{Capacity, Second, falls_and_rises};

type Figure = fn(&Second) -> f64;

const SERIES: [(&str, RGBColor, Figure); 3] = [
    ("capacity", RGBColor(120, 120, 120), |second| second.capacity.pace()),
    ("learned limit", RGBColor(0, 114, 178), |second| second.learned_rate),
    ("refused", RGBColor(213, 94, 0), |second| second.refused as f64),
];

pub fn draw() -> Result<String, Box<dyn Error>> {
    let (seconds, mut svg) = (falls_and_rises(Capacity::PerSecond, 400), String::new());
    {
        let page = SVGBackend::with_string(&mut svg, (760, 340)).into_drawing_area();
        page.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&page)
            .margin(14)
            .x_label_area_size(38)
            .y_label_area_size(54)
            .build_cartesian_2d(0..seconds.len() as i32, 0.0..500.0)?;
        let mut mesh = chart.configure_mesh();
        mesh.light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.08))
            .label_style(("sans-serif", 15))
            .y_label_formatter(&|rate| format!("{rate:.0}"));
        mesh.x_desc("seconds").y_desc("requests a second").draw()?;
        for (name, colour, value) in SERIES {
            let steps = (0..)
                .zip(&seconds)
                .flat_map(|(at, second)| [(at, value(second)), (at + 1, value(second))]);
            let line = PathElement::new(Vec::from_iter(steps), colour.stroke_width(2));
            chart.draw_series([line])?.label(name).legend(move |(x, y)| {
                PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2))
            });
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperRight)
            .label_font(("sans-serif", 15))
            .draw()?;
        page.present()?;
    }
    Ok(svg)
}
