//! Line plots as SVG.

use crate::table::one_line;
use anyhow::Result;
use plotters::prelude::*;
use std::path::Path;

/// Okabe and Ito's colours, which stay distinct under colour blindness, and others for a long line-up.
const COLOURS: [RGBColor; 11] = [
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(0, 220, 220),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(120, 120, 120),
    RGBColor(185, 185, 185),
    RGBColor(70, 30, 130),
    RGBColor(120, 130, 20),
    RGBColor(110, 60, 30),
];

/// The colour of the solver that a plot is about, which no other line has.
const OURS: RGBColor = RGBColor(213, 94, 0);

/// A panel's size, and the height of a row in the legend below it.
const WIDTH: u32 = 440;
const HEIGHT: u32 = 380;
const LEGEND_ROW: u32 = 20;

#[derive(Clone, Copy)]
pub(crate) enum Scale {
    Linear,
    Log2,
    Log10,
}

pub(crate) struct Axis {
    pub label: &'static str,
    pub scale: Scale,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stroke {
    /// The solver that the plot is about.
    Bold,
    Plain,
    /// A prediction for the line before it, in the same colour and with no entry in the legend.
    Guide,
}

pub(crate) struct Line {
    pub name: String,
    pub points: Vec<[f64; 2]>,
    pub stroke: Stroke,
}

pub(crate) struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub lines: Vec<Line>,
}

impl Scale {
    fn place(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log2 => value.log2(),
            Self::Log10 => value.log10(),
        }
    }

    fn label(self, place: f64) -> String {
        let whole = (place - place.round()).abs() < 1e-9;
        match self {
            Self::Linear => format!("{}", (place * 100.0).round() / 100.0),
            Self::Log2 if whole => format!("{}", place.round().exp2()),
            Self::Log10 if whole && (0.0..4.5).contains(&place.round()) => {
                format!("{}", 10f64.powf(place.round()))
            }
            Self::Log10 if whole => format!("1e{}", place.round()),
            _ => String::new(),
        }
    }
}

/// The share of `total` problems whose cost is at most x, as a staircase from `from` to `to`.
pub(crate) fn staircase(
    costs: impl Iterator<Item = f64>,
    total: usize,
    [from, to]: [f64; 2],
) -> Vec<[f64; 2]> {
    let mut costs: Vec<f64> = costs.filter(|&cost| cost <= to).collect();
    costs.sort_by(f64::total_cmp);
    let share = |count: usize| 100.0 * count as f64 / total as f64;
    let at_start = costs.partition_point(|&cost| cost <= from);
    let mut points = vec![[from, share(at_start)]];
    (at_start..costs.len())
        .for_each(|k| points.extend([[costs[k], share(k)], [costs[k], share(k + 1)]]));
    points.push([to, share(costs.len())]);
    points
}

/// Draws the panels in rows of up to three. Text is escaped by the SVG writer.
pub(crate) fn draw(path: &Path, panels: &[Panel]) -> Result<()> {
    let columns = if panels.len() == 4 { 2 } else { panels.len().clamp(1, 3) };
    let rows = panels.len().div_ceil(columns).max(1);
    let named =
        |panel: &Panel| panel.lines.iter().filter(|line| line.stroke != Stroke::Guide).count();
    let height =
        HEIGHT + LEGEND_ROW * panels.iter().map(named).max().unwrap_or(0).div_ceil(2) as u32;
    let root =
        SVGBackend::new(path, (WIDTH * columns as u32, height * rows as u32)).into_drawing_area();
    root.fill(&WHITE)?;
    for (panel, area) in panels.iter().zip(root.split_evenly((rows, columns))) {
        let (area, legend) = area.split_vertically(HEIGHT);
        let placed = |line: &Line| -> Vec<(f64, f64)> {
            let points =
                line.points.iter().map(|&[x, y]| (panel.x.scale.place(x), panel.y.scale.place(y)));
            points.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
        };
        let all: Vec<_> = panel.lines.iter().flat_map(placed).collect();
        let range = |coordinate: fn(&(f64, f64)) -> f64, scale: Scale| {
            let low = all.iter().map(coordinate).reduce(f64::min).unwrap_or(0.0);
            let high = all.iter().map(coordinate).fold(low + 1.0, f64::max);
            if matches!(scale, Scale::Linear) {
                0.0..1.03 * high
            } else {
                low.floor()..high + 0.03 * (high - low)
            }
        };
        let mut chart = ChartBuilder::on(&area)
            .caption(one_line(&panel.title), ("sans-serif", 19))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(58)
            .build_cartesian_2d(range(|p| p.0, panel.x.scale), range(|p| p.1, panel.y.scale))?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(232, 232, 232))
            .x_labels(8)
            .y_labels(8)
            .label_style(("sans-serif", 15))
            .x_desc(panel.x.label)
            .y_desc(panel.y.label)
            .x_label_formatter(&|x| panel.x.scale.label(*x))
            .y_label_formatter(&|y| panel.y.scale.label(*y))
            .draw()?;
        let (mut colours, mut colour, mut entries) = (COLOURS.into_iter().cycle(), OURS, 0);
        for line in &panel.lines {
            colour = match line.stroke {
                Stroke::Bold => OURS,
                Stroke::Guide => colour,
                _ => colours.next().unwrap_or(BLACK),
            };
            let style = colour.stroke_width(if line.stroke == Stroke::Bold { 4 } else { 2 });
            if line.stroke == Stroke::Guide {
                chart.draw_series(DashedLineSeries::new(placed(line), 3, 5, style))?;
                continue;
            }
            chart.draw_series(LineSeries::new(placed(line), style))?;
            let (x, y) = (30 + 205 * (entries % 2), LEGEND_ROW as i32 * (entries / 2));
            legend.draw(&PathElement::new([(x, y + 6), (x + 18, y + 6)], style))?;
            legend.draw(&Text::new(one_line(&line.name), (x + 24, y), ("sans-serif", 14)))?;
            entries += 1;
        }
    }
    Ok(root.present()?)
}
