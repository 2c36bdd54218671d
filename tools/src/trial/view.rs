//! The live view, drawn in place below what has been printed. It leaves the terminal's modes alone,
//! so Ctrl-C stays a signal and nothing needs restoring.

use std::collections::VecDeque;
use std::io::{self, Stdout, Write};

use ratatui::backend::{Backend, CrosstermBackend};
use ratatui::buffer::Buffer;
use ratatui::crossterm::{cursor, queue, style as ansi, terminal};
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::canvas::{Canvas, Points};
use ratatui::widgets::{Block, Padding, Paragraph, Sparkline, Widget};
use stti_dsp::Complex32;

use super::status::Status;
use crate::output::shown;

const HEIGHT: u16 = 18;
const MAX_WIDTH: u16 = 100;
/// The constellation's axes reach past the corners of 1024QAM.
const REACH: f64 = 1.6;

pub struct View {
    backend: CrosstermBackend<Stdout>,
    title: String,
    /// The newest first.
    throughputs: VecDeque<u64>,
    /// How many lines the last picture took.
    drawn: u16,
}

impl View {
    pub fn new(title: String) -> Self {
        let throughputs = VecDeque::new();
        Self { backend: CrosstermBackend::new(io::stdout()), title, throughputs, drawn: 0 }
    }

    pub fn show(&mut self, status: &Status, symbols: &[Complex32]) -> io::Result<()> {
        self.throughputs.push_front(status.received.throughput_bps);
        self.throughputs.truncate(MAX_WIDTH.into());

        let size = self.backend.size()?;
        let area =
            Rect::new(0, 0, size.width.min(MAX_WIDTH), size.height.saturating_sub(1).min(HEIGHT));
        let mut picture = Buffer::empty(area);
        self.render(status, symbols, &mut picture);
        self.rewind()?;
        for row in picture.content.chunks(area.width.max(1).into()) {
            for cells in row.chunk_by(|one, next| one.fg == next.fg) {
                let text: String = cells.iter().map(|cell| cell.symbol()).collect();
                let colour = ratatui::backend::IntoCrossterm::into_crossterm(cells[0].fg);
                queue!(self.backend, ansi::SetForegroundColor(colour), ansi::Print(text))?;
            }
            queue!(self.backend, ansi::ResetColor, ansi::Print("\n"))?;
        }
        self.drawn = area.height;
        Write::flush(&mut self.backend)
    }

    /// Takes the picture away, so that something else can be printed.
    pub fn erase(&mut self) -> io::Result<()> {
        self.rewind()?;
        queue!(self.backend, terminal::Clear(terminal::ClearType::FromCursorDown))?;
        Write::flush(&mut self.backend)
    }

    fn rewind(&mut self) -> io::Result<()> {
        match std::mem::take(&mut self.drawn) {
            0 => Ok(()),
            lines => queue!(self.backend, cursor::MoveToPreviousLine(lines)),
        }
    }

    fn render(&self, status: &Status, symbols: &[Complex32], picture: &mut Buffer) {
        // A character is about twice as high as wide.
        let [left, right] =
            Layout::horizontal([Constraint::Min(44), Constraint::Length(2 * HEIGHT - 2)])
                .areas(picture.area);
        let [figures, history] =
            Layout::vertical([Constraint::Min(13), Constraint::Length(5)]).areas(left);
        let frame = |title: &str| {
            Block::bordered().title(format!(" {title} ")).padding(Padding::horizontal(1))
        };
        Paragraph::new(lines(status)).block(frame(&self.title)).render(figures, picture);
        Sparkline::default()
            .data(self.throughputs.iter().copied())
            .direction(ratatui::widgets::RenderDirection::RightToLeft)
            .block(frame("Received throughput"))
            .render(history, picture);
        let coords = &Vec::from_iter(symbols.iter().map(|one| (one.re.into(), one.im.into())));
        Canvas::default()
            .block(frame("Constellation"))
            .x_bounds([-REACH, REACH])
            .y_bounds([-REACH, REACH])
            .paint(|context| context.draw(&Points { coords, color: Color::Cyan }))
            .render(right, picture);
    }
}

fn lines(status: &Status) -> Vec<Line<'static>> {
    let Status { time_s, state, sent, received, radio, .. } = status;
    let row = |name: &str, text: String, is_bad: bool| {
        let colour = if is_bad { Color::Red } else { Color::Reset };
        Line::from(vec![Span::from(format!("{name:12}")), text.fg(colour)])
    };
    let megabits = |bps: u64| format!("{:.2} Mbit/s", bps as f64 / 1e6);
    let late = radio.late_bursts + radio.reported_late;
    let offsets = status.cfo_hz.zip(status.clock_ppm).map(|(hz, ppm)| {
        let advance = shown(status.timing_advance_ts.map(|advance| advance as f64), 0);
        row("Offsets", format!("{hz:+} Hz, {ppm:+.1} ppm, {advance} Ts"), false)
    });
    let tunnel = status.tunnel.map(|counts| row("Packets", counts.to_string(), false));
    let (overflows, skipped) = (radio.overflows, radio.skipped_samples);
    let clipped = (radio.clipped_received, radio.clipped_sent);
    [row("Sync", format!("{state}, at {time_s:.1} s"), *state != "connected")]
        .into_iter()
        .chain(offsets)
        .chain([
            row("SNR", format!("{} dB", shown(status.snr_db, 1)), false),
            row(
                "Errors",
                format!("{} %", shown(status.error_rate.map(|it| 100.0 * it), 1)),
                status.error_rate > Some(0.3),
            ),
            row("Received", megabits(received.throughput_bps), false),
            row("Sent", megabits(sent.throughput_bps), false),
            row(
                "Margin",
                format!("{} µs", shown(status.margin_us, 0)),
                status.margin_us.is_some_and(|it| it < 0.0),
            ),
            row(
                "Overflows",
                format!("{overflows}; {skipped} samples skipped"),
                overflows + skipped > 0,
            ),
            row(
                "Late bursts",
                format!("{late}; {} underflows", radio.underflows),
                late + radio.underflows > 0,
            ),
            row("Clipped", format!("{} in, {} out", clipped.0, clipped.1), clipped.0 > 0),
        ])
        .chain(tunnel)
        .collect()
}
