//! Line charts as inline SVG. A series is told by its marker, its dashes and a label beside it, so
//! colour is never needed.

use maud::{Markup, PreEscaped, html};
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Axis;
use crate::forecast::Range;

/// Small, so that the text is still legible when a chart is as wide as a phone.
const SIZE: (u32, u32) = (464, 300);
const LABELS_WIDTH: u32 = 146;
const LABEL_HEIGHT: i32 = 16;
const MOST_MARKERS: usize = 20;
const LONGEST_LABEL: usize = 15;
/// plotters shrinks this by a fifth.
const FONT_SIZE: u32 = 16;

/// Stands for the page's text colour, whether light or dark.
const INK: RGBColor = BLACK;

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;
type Pixel = (i32, i32);

#[derive(Clone, Copy)]
pub(super) struct LineStyle {
    colour: RGBColor,
    /// The lengths of a dash and of a gap.
    dashes: Option<(u32, u32)>,
    /// The corners of the marker.
    marker: &'static [Pixel],
}

const ROUND: &[Pixel] = &[(-2, -4), (2, -4), (4, -2), (4, 2), (2, 4), (-2, 4), (-4, 2), (-4, -2)];
const SQUARE: &[Pixel] = &[(-4, -4), (4, -4), (4, 4), (-4, 4)];
const UP: &[Pixel] = &[(0, -5), (5, 4), (-5, 4)];
const DOWN: &[Pixel] = &[(0, 5), (5, -4), (-5, -4)];
const DIAMOND: &[Pixel] = &[(0, -6), (5, 0), (0, 6), (-5, 0)];
const HOURGLASS: &[Pixel] = &[(-5, -5), (5, -5), (-5, 5), (5, 5)];
const BOW_TIE: &[Pixel] = &[(-5, -5), (-5, 5), (5, -5), (5, 5)];
const STAR: &[Pixel] =
    &[(0, -9), (2, -3), (9, -3), (4, 1), (5, 7), (0, 4), (-5, 7), (-4, 1), (-9, -3), (-2, -3)];

impl LineStyle {
    /// The colours are from Okabe and Ito's palette, and show on white and on black.
    pub const SERIES: [Self; 7] = [
        Self { colour: RGBColor(0x1B, 0x82, 0xC4), dashes: None, marker: ROUND },
        Self { colour: RGBColor(0xD5, 0x5E, 0x00), dashes: Some((7, 4)), marker: SQUARE },
        Self { colour: RGBColor(0x00, 0x9E, 0x73), dashes: Some((2, 3)), marker: UP },
        Self { colour: RGBColor(0xCC, 0x79, 0xA7), dashes: None, marker: DIAMOND },
        Self { colour: RGBColor(0xD0, 0x90, 0x00), dashes: Some((12, 4)), marker: DOWN },
        Self { colour: RGBColor(0x56, 0xB4, 0xE9), dashes: Some((4, 4)), marker: HOURGLASS },
        Self { colour: RGBColor(0x88, 0x88, 0x88), dashes: None, marker: BOW_TIE },
    ];
    pub const CURVE: Self = Self { marker: &[], ..Self::SERIES[0] };
    pub const BOUND: Self = Self { colour: INK, dashes: Some((6, 5)), marker: &[] };
    pub const LEVEL: Self = Self { colour: INK, dashes: Some((2, 3)), marker: &[] };
    pub const TODAY: Self = Self { colour: INK, dashes: None, marker: STAR };

    /// Without markers, if this many would run together.
    pub fn for_points(self, count: usize) -> Self {
        if count > MOST_MARKERS { Self { marker: &[], ..self } } else { self }
    }
}

pub(super) struct Series {
    pub label: String,
    pub line_style: LineStyle,
    /// From left to right.
    pub points: Vec<(f64, f64)>,
    /// The outline of the points' ranges: along their low ends, and back along their high ones.
    band: Vec<(f64, f64)>,
}

impl Series {
    pub fn new(
        label: &str,
        line_style: LineStyle,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self {
            label: label.to_owned(),
            line_style,
            points: points.into_iter().collect(),
            band: Vec::new(),
        }
    }

    /// A line through the likely values, in a band.
    pub fn ranged(
        label: &str,
        line_style: LineStyle,
        points: impl IntoIterator<Item = (f64, Range)>,
    ) -> Self {
        let points = Vec::from_iter(points);
        let (low, high) =
            (points.iter().map(|(x, it)| (*x, it.low)), points.iter().map(|(x, it)| (*x, it.high)));
        let band = low.chain(high.rev()).filter(|_| points.iter().any(|(_, it)| it.low < it.high));
        Self {
            band: band.collect(),
            ..Self::new(label, line_style, points.iter().map(|(x, it)| (*x, it.likely)))
        }
    }

    /// A horizontal line across the chart.
    pub fn across(label: &str, line_style: LineStyle, y: f64) -> Self {
        Self::new(label, line_style, [(f64::NEG_INFINITY, y), (f64::INFINITY, y)])
    }
}

pub(super) fn xs(series: &[Series]) -> impl Iterator<Item = f64> {
    series.iter().flat_map(|it| &it.points).map(|point| point.0).filter(|x| x.is_finite())
}

pub(super) fn ys(series: &[Series]) -> impl Iterator<Item = f64> {
    series.iter().flat_map(|it| it.points.iter().chain(&it.band)).map(|point| point.1)
}

/// A titled chart.
pub(super) fn figure(
    title: &str,
    caption: &str,
    (x, y): (Axis, Axis),
    series: &[Series],
) -> Markup {
    let mut svg = String::new();
    let drawn = draw(&SVGBackend::with_string(&mut svg, SIZE).into_drawing_area(), x, y, series);
    // plotters escapes all text. A page needs no namespace, and then holds no address at all.
    let svg = svg.replace("\"#000000\"", "\"currentColor\"");
    let svg = svg.replacen(" xmlns=\"http://www.w3.org/2000/svg\"", "", 1);
    html! {
        figure {
            h3 { (title) }
            @match drawn {
                Ok(()) => div role="img" aria-label=(title) { (PreEscaped(svg)) },
                Err(error) => p { "The chart could not be drawn: " (error) },
            }
            figcaption { (caption) }
        }
    }
}

fn font(horizontal: HPos) -> TextStyle<'static> {
    ("sans-serif", FONT_SIZE).into_font().color(&INK).pos(Pos::new(horizontal, VPos::Center))
}

fn draw(canvas: &Canvas, x: Axis, y: Axis, series: &[Series]) -> Drawn {
    let x_title = x.title();
    canvas.draw_text(y.title(), &font(HPos::Left), (0, 8))?;
    let mut chart = ChartBuilder::on(canvas)
        .margin_top(28)
        .margin_right(LABELS_WIDTH)
        .x_label_area_size(42)
        .y_label_area_size(54)
        .build_cartesian_2d(x, y)?;
    chart
        .configure_mesh()
        .light_line_style(TRANSPARENT)
        .bold_line_style(INK.mix(0.12))
        .axis_style(INK.mix(0.4))
        .set_all_tick_mark_size(3)
        .label_style(font(HPos::Center))
        .x_desc(x_title)
        .draw()?;
    for one in series.iter().filter(|it| !it.band.is_empty()) {
        let outline = Vec::from_iter(one.band.iter().map(|point| chart.backend_coord(point)));
        match one.points.len() {
            1 => canvas
                .draw(&PathElement::new(outline, one.line_style.colour.mix(0.4).stroke_width(3)))?,
            _ => canvas.draw(&Polygon::new(outline, one.line_style.colour.mix(0.1).filled()))?,
        }
    }
    let mut ends = Vec::new();
    for one in series {
        let pixels = Vec::from_iter(one.points.iter().map(|point| chart.backend_coord(point)));
        draw_line(canvas, &pixels, one.line_style)?;
        pixels.iter().try_for_each(|&pixel| draw_marker(canvas, pixel, one.line_style))?;
        ends.extend(pixels.last().filter(|_| !one.label.is_empty()).map(|&end| (end, one)));
    }
    draw_labels(canvas, ends)?;
    canvas.present()
}

fn draw_line(canvas: &Canvas, pixels: &[Pixel], line_style: LineStyle) -> Drawn {
    let style = line_style.colour.stroke_width(if line_style.colour == INK { 1 } else { 2 });
    match line_style.dashes {
        _ if pixels.len() < 2 => Ok(()),
        Some((dash, gap)) => {
            canvas.draw(&DashedPathElement::new(pixels.to_vec(), dash, gap, style))
        }
        None => canvas.draw(&PathElement::new(pixels, style)),
    }
}

fn draw_marker(canvas: &Canvas, (x, y): Pixel, line_style: LineStyle) -> Drawn {
    if line_style.marker.is_empty() {
        return Ok(());
    }
    let corners = Vec::from_iter(line_style.marker.iter().map(|(dx, dy)| (x + dx, y + dy)));
    canvas.draw(&Polygon::new(corners, line_style.colour.filled()))
}

/// Puts each label in the margin, as near to the height of its series' end as the others allow.
fn draw_labels(canvas: &Canvas, mut ends: Vec<(Pixel, &Series)>) -> Drawn {
    ends.sort_by_key(|((_, y), _)| *y);
    let left = (SIZE.0 - LABELS_WIDTH) as i32 + 8;
    let mut free = 0;
    for (at, ((_, y), series)) in ends.iter().enumerate() {
        let lowest = SIZE.1 as i32 - 52 - LABEL_HEIGHT * (ends.len() - 1 - at) as i32;
        let y = free.max(*y).min(lowest);
        free = y + LABEL_HEIGHT;
        if series.points.len() > 1 {
            draw_line(canvas, &[(left, y), (left + 22, y)], series.line_style)?;
        }
        draw_marker(canvas, (left + 11, y), series.line_style)?;
        canvas.draw_text(&shortened(&series.label), &font(HPos::Left), (left + 26, y))?;
    }
    Ok(())
}

/// Keeps both ends, since policies differ at either.
fn shortened(label: &str) -> String {
    let letters = Vec::from_iter(label.chars());
    if letters.len() <= LONGEST_LABEL {
        return label.to_owned();
    }
    let (head, tail) =
        (&letters[..LONGEST_LABEL / 2], &letters[letters.len() - LONGEST_LABEL / 2..]);
    head.iter().chain(&['…']).chain(tail).collect()
}
