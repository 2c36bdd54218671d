//! Curves over SNR as SVG. Only this module knows `plotters`.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use stti_phy::simulation::Metric;

use super::curve::{Curve, Point};
use crate::output::{printable, rounded};

const PANEL: (u32, u32) = (480, 360);
const TITLE_HEIGHT: u32 = 34;
const LEGEND_ROW: u32 = 20;
/// Of a character of the legend, on the safe side; an SVG's font is the viewer's.
const CHARACTER_WIDTH: u32 = 7;

/// The palette of Okabe and Ito, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub struct Figure {
    pub title: String,
    pub panels: Vec<Panel>,
}

pub struct Panel {
    axis: &'static str,
    is_logarithmic: bool,
    pub series: Vec<Series>,
}

pub struct Series {
    pub label: String,
    /// Series of one style share a line of the legend.
    style: usize,
    is_bound: bool,
    pub samples: Vec<Sample>,
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub snr_db: f64,
    pub value: f64,
    interval: [f64; 2],
}

impl Series {
    pub fn of(curve: &Curve, metric: Metric, style: usize, label: &str) -> Self {
        let sample = |&Point { snr_db, ref totals, .. }: &Point| {
            totals.estimate(metric).map(|it| Sample {
                snr_db,
                value: it.value,
                interval: it.interval,
            })
        };
        let is_bound = curve.settings.link.true_channel;
        Self {
            label: printable(label) + if is_bound { " (bound: true channel)" } else { "" },
            style,
            is_bound,
            samples: curve.finished().iter().filter_map(sample).collect(),
        }
    }

    fn colour(&self) -> RGBColor {
        COLOURS[self.style % COLOURS.len()]
    }

    /// In pixels. A bound is dashed.
    fn draw_line(&self, area: &Area<'_>, path: Vec<(i32, i32)>) -> Result<()> {
        let stroke = self.colour().stroke_width(2);
        match self.is_bound {
            true => area.draw(&DashedPathElement::new(path, 7, 5, stroke))?,
            false => area.draw(&PathElement::new(path, stroke))?,
        }
        Ok(())
    }

    fn draw_marker(&self, area: &Area<'_>, (x, y): (i32, i32)) -> Result<()> {
        let fill = self.colour().filled();
        match self.style % 3 {
            0 => area.draw(&Circle::new((x, y), 3, fill))?,
            1 => area.draw(&Rectangle::new([(x - 3, y - 3), (x + 3, y + 3)], fill))?,
            _ => area.draw(&TriangleMarker::new((x, y), 5, fill))?,
        }
        Ok(())
    }
}

impl Panel {
    pub fn of(metric: Metric, series: Vec<Series>) -> Self {
        let axis = match metric {
            Metric::Bler => "BLER of first transmissions",
            Metric::ResidualBler => "BLER after HARQ",
            Metric::ThroughputFraction => "Share of the highest throughput",
            Metric::ThroughputMbps => "Throughput, Mbit/s",
            Metric::PmDsg => "Missed DCIs",
            Metric::PmDsgWithOrphans => "Missed DCIs, of those with orphan elements",
            Metric::AckMissedDetection => "Missed ACKs",
            Metric::NackToAck => "NACKs taken for ACK",
            Metric::DtxToAck => "False ACKs in noise",
            Metric::SrMissedDetection => "Missed scheduling requests",
            Metric::FalseSr => "False scheduling requests",
            other => other.name(),
        };
        Self { axis, is_logarithmic: metric.is_probability(), series }
    }

    pub fn of_error_rates(series: Vec<Series>) -> Self {
        Self { axis: "Error rate", is_logarithmic: true, series }
    }

    /// Where a value lies on the vertical axis. On a logarithmic one, zero lies infinitely low.
    fn height(&self, value: f64) -> f64 {
        if self.is_logarithmic { value.log10() } else { value }
    }

    fn samples(&self) -> impl Iterator<Item = &Sample> {
        self.series.iter().flat_map(|series| &series.samples)
    }

    fn heights(&self) -> Range<f64> {
        if self.is_logarithmic {
            let heights = self.samples().map(|it| self.height(it.value));
            heights.filter(|height| height.is_finite()).fold(-1.0, f64::min).floor()..0.0
        } else {
            0.0..1.05 * self.samples().map(|it| it.interval[1]).fold(1e-3, f64::max)
        }
    }

    fn draw(&self, area: &Area<'_>, snrs_db: Range<f64>) -> Result<()> {
        let heights = self.heights();
        let mut chart = ChartBuilder::on(area)
            .margin_top(8)
            .margin_right(16)
            .x_label_area_size(44)
            .y_label_area_size(64)
            .build_cartesian_2d(snrs_db, heights.clone())?;
        let number = |value: &f64| rounded(*value, 6).to_string();
        let decade = |height: &f64| match height.round() {
            -2.0.. => number(&10_f64.powf(*height)),
            exponent => format!("1e{exponent}"),
        };
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0).bold_line_style(BLACK.mix(0.15)).label_style(font(15));
        mesh.x_desc("SNR per resource element and antenna, dB").x_label_formatter(&number);
        if self.is_logarithmic {
            mesh.y_labels(1 + -heights.start as usize).y_label_formatter(&decade);
        } else {
            mesh.y_labels(8).y_label_formatter(&number);
        }
        mesh.y_desc(self.axis).draw()?;

        let (left, top) = area.get_base_pixel();
        let pixel = |snr_db, value| {
            let height = self.height(value).clamp(heights.start, heights.end);
            let (x, y) = chart.backend_coord(&(snr_db, height));
            (x - left, y - top)
        };
        for series in &self.series {
            let shows = |it: &Sample| self.height(it.value).is_finite();
            for run in series.samples.split(|it| !shows(it)).filter(|run| run.len() > 1) {
                series
                    .draw_line(area, run.iter().map(|it| pixel(it.snr_db, it.value)).collect())?;
            }
            for &Sample { snr_db, value, interval } in series.samples.iter().filter(|it| shows(it))
            {
                let bar = interval.map(|end| pixel(snr_db, end));
                area.draw(&PathElement::new(bar, series.colour()))?;
                series.draw_marker(area, pixel(snr_db, value))?;
            }
        }
        Ok(())
    }
}

fn font(size: u32) -> TextStyle<'static> {
    TextStyle::from(("sans-serif", size))
}

impl Figure {
    /// Two panels to a row, and below them the legend, where it hides no data.
    pub fn svg(&self) -> Result<String> {
        let mut legend = Vec::from_iter(self.panels.iter().flat_map(|panel| &panel.series));
        legend.sort_by_key(|series| series.style);
        legend.dedup_by_key(|series| series.style);
        let longest = legend.iter().map(|series| series.label.chars().count()).max().unwrap_or(0);
        let entry_width = 56 + CHARACTER_WIDTH * longest.min(120) as u32;

        let (rows, columns) = (self.panels.len().div_ceil(2), self.panels.len().min(2));
        let width = (PANEL.0 * columns as u32).max(600).max(64 + entry_width);
        let per_row = (width - 64) / entry_width;
        let legend_top = TITLE_HEIGHT + PANEL.1 * rows as u32;
        let height = legend_top + LEGEND_ROW * (legend.len() as u32).div_ceil(per_row) + 14;

        let mut svg = String::new();
        let root = SVGBackend::with_string(&mut svg, (width, height)).into_drawing_area();
        root.fill(&WHITE)?;
        let centred = font(19).pos(Pos::new(HPos::Center, VPos::Center));
        root.draw_text(&printable(&self.title), &centred, (width as i32 / 2, 20))?;
        let body = root.margin(TITLE_HEIGHT, height - legend_top, 4, 0);
        for (panel, area) in self.panels.iter().zip(body.split_evenly((rows, columns))) {
            panel.draw(&area, self.snrs_db())?;
        }
        let beside = font(15).pos(Pos::new(HPos::Left, VPos::Center));
        for (index, series) in (0..).zip(legend) {
            let x = (68 + index % per_row * entry_width) as i32;
            let y = (legend_top + 16 + index / per_row * LEGEND_ROW) as i32;
            series.draw_line(&root, vec![(x, y), (x + 31, y)])?;
            series.draw_marker(&root, (x + 15, y))?;
            root.draw_text(&series.label, &beside, (x + 38, y))?;
        }
        root.present()?;
        drop((body, root));
        Ok(svg)
    }

    fn snrs_db(&self) -> Range<f64> {
        let all = || self.panels.iter().flat_map(Panel::samples).map(|sample| sample.snr_db);
        let [low, high] = [f64::min, f64::max].map(|pick| all().reduce(pick).unwrap_or(0.0));
        let margin = if high > low { 0.02 * (high - low) } else { 1.0 };
        low - margin..high + margin
    }
}
