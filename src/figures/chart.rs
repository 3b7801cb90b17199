//! One kind of chart for every figure, drawn as pixels or as SVG. The font is compiled in.

use super::axis::Axis;
use crate::pages::shortened;
use plotters::coord::Shift;
use plotters::prelude::*;
use psr_gym_core::{Error, Image, Result};

pub type Colour = [u8; 3];
pub type Point = (f64, f64);

pub const FONT: &str = "sans-serif";
/// Okabe and Ito's palette, which colour-blind readers can tell apart, and three more.
pub const PALETTE: [Colour; 10] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [0, 0, 0],
    [136, 34, 85],
    [153, 153, 51],
    [51, 34, 136],
];
pub const GREY: Colour = [110, 110, 110];
/// The characters of a name on an axis, and of an entry in a legend.
const LONGEST_NAME: usize = 26;
const LONGEST_ENTRY: usize = 64;
const LONGEST_TITLE: usize = 46;
/// The size of an SVG. It is drawn so many times as large, since plotters rounds every coordinate to a whole number.
const SVG_SIZE: (u32, u32) = (540, 420);
const SVG_SCALE: u32 = 4;

pub enum Mark {
    /// A line of this width.
    Line(Vec<Point>, u32),
    Dashes(Vec<Point>),
    /// Dots of this radius.
    Dots(Vec<Point>, u32),
    /// Small dots, each with its own colour.
    Cloud(Vec<(Point, Colour)>),
    /// A polygon with this opacity.
    Area(Vec<Point>, f64),
    Text(Point, String),
}

#[derive(Default)]
pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    /// The x values are powers of ten.
    pub log_x: bool,
    /// Names for x = 0, 1, 2, ….
    pub categories: Vec<String>,
    /// Names for y = 0, 1, 2, ….
    pub rows: Vec<String>,
    pub no_axes: bool,
    pub marks: Vec<(Mark, Colour)>,
    pub legend: Vec<(String, Colour)>,
}

pub fn failed(error: impl std::fmt::Display) -> Error {
    Error::Learning(format!("a figure could not be drawn: {error}; set `figures = false`"))
}

/// The colour of a `share` from 0 to 1, on the scale viridis.
pub fn shade(share: f64) -> Colour {
    let RGBColor(red, green, blue) = ViridisRGB::get_color(if share > 0.0 { share.min(1.0) } else { 0.0 });
    [red, green, blue]
}

pub fn rgb([red, green, blue]: Colour) -> RGBColor {
    RGBColor(red, green, blue)
}

/// In pixels, at the size of labels.
fn text_width(text: &str) -> i32 {
    (FONT, 15).into_font().box_size(text).map_or(9 * text.chars().count() as i32, |size| size.0 as i32)
}

pub fn load_font() {
    static LOADED: std::sync::Once = std::sync::Once::new();
    LOADED.call_once(|| drop(plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular())));
}

/// A white image, drawn on by `paint`.
pub fn canvas(
    width: usize,
    height: usize,
    paint: impl FnOnce(&DrawingArea<BitMapBackend, Shift>) -> Result<()>,
) -> Result<Image> {
    load_font();
    let mut pixels = vec![255; width * height * 3];
    paint(&BitMapBackend::with_buffer(&mut pixels, (width as u32, height as u32)).into_drawing_area())?;
    Ok(Image { width, height, pixels })
}

/// Some charts as HTML, side by side where there is room.
pub fn row_of(charts: &[Chart]) -> Result<String> {
    Ok(row_of_drawn(&charts.iter().map(Chart::svg).collect::<Result<String>>()?))
}

pub fn row_of_drawn(svgs: &str) -> String {
    format!("<div class=\"charts\">{svgs}</div>\n")
}

impl Chart {
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        Self { title: title.to_owned(), x_label: x_label.to_owned(), y_label: y_label.to_owned(), ..Self::default() }
    }

    pub fn add(&mut self, mark: Mark, colour: Colour) {
        self.marks.push((mark, colour));
    }

    pub fn image(&self) -> Result<Image> {
        canvas(640, 600, |area| self.draw(area))
    }

    pub fn svg(&self) -> Result<String> {
        load_font();
        let mut svg = String::new();
        let (width, height) = SVG_SIZE;
        let drawn = (width * SVG_SCALE, height * SVG_SCALE);
        self.draw_scaled(&SVGBackend::with_string(&mut svg, drawn).into_drawing_area(), SVG_SCALE)?;
        let size = |(width, height): (u32, u32)| format!("width=\"{width}\" height=\"{height}\"");
        Ok(svg.replacen(&size(drawn), &size(SVG_SIZE), 1))
    }

    fn range(&self, axis: fn(&Point) -> f64) -> std::ops::Range<f64> {
        let values = self.marks.iter().flat_map(|(mark, _)| match mark {
            Mark::Line(points, _) | Mark::Dashes(points) | Mark::Dots(points, _) | Mark::Area(points, _) => {
                points.iter().map(axis).collect()
            }
            Mark::Cloud(dots) => dots.iter().map(|dot| axis(&dot.0)).collect(),
            Mark::Text(point, _) => vec![axis(point)],
        });
        let (low, high) = values
            .filter(|value| value.is_finite())
            .fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = if low <= high { (low, high) } else { (0.0, 1.0) };
        let margin =
            if high - low > 1e-9 * high.abs().max(1e-9) { 0.05 * (high - low) } else { 0.5f64.max(0.05 * high.abs()) };
        low - margin..high + margin
    }

    pub fn draw<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Result<()> {
        self.draw_scaled(area, 1)
    }

    /// With every length and font `scale` times as large.
    fn draw_scaled<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>, scale: u32) -> Result<()> {
        area.fill(&WHITE).map_err(failed)?;
        let area = &self.draw_legend(area, scale as i32)?;
        let x_range = Axis { line: self.range(|point| point.0).into(), is_logarithmic: self.log_x };
        let y_range =
            if self.rows.is_empty() { self.range(|point| point.1) } else { -0.5..self.rows.len() as f64 - 0.5 };
        let rows: Vec<String> = self.rows.iter().map(|name| shortened(name, LONGEST_NAME)).collect();
        let mut builder = ChartBuilder::on(area);
        builder
            .caption(shortened(&self.title, LONGEST_TITLE), (FONT, 20 * scale))
            .margin(12 * scale)
            .margin_right(24 * scale);
        if !self.no_axes {
            let left = rows.iter().map(|name| text_width(name) + 14).fold(72, i32::max);
            builder.x_label_area_size(44 * scale).y_label_area_size(left as u32 * scale);
        }
        let mut chart = builder.build_cartesian_2d(x_range, y_range).map_err(failed)?;

        let x_text = |&x: &f64| tick(if self.log_x { 10f64.powf(x) } else { x }, &self.categories, self.log_x);
        let y_text = |&y: &f64| tick(y, &rows, false);
        if !self.no_axes {
            let mut mesh = chart.configure_mesh();
            mesh.x_desc(shortened(&self.x_label, LONGEST_ENTRY))
                .y_desc(shortened(&self.y_label, LONGEST_TITLE))
                .label_style((FONT, 15 * scale))
                .x_labels(7)
                .y_labels(if rows.is_empty() { 8 } else { rows.len() + 1 })
                .max_light_lines(0);
            mesh.bold_line_style(rgb([232; 3]).stroke_width(scale))
                .axis_style(BLACK.stroke_width(scale))
                .set_all_tick_mark_size(5 * scale)
                .x_label_formatter(&x_text)
                .y_label_formatter(&y_text)
                .draw()
                .map_err(failed)?;
        }
        for (mark, colour) in &self.marks {
            let colour = rgb(*colour);
            match mark {
                Mark::Line(points, width) => {
                    // In pixels it is drawn segment by segment, since a thick polyline grows spikes at sharp corners.
                    let pieces = points.windows(if scale == 1 { 2 } else { points.len().max(2) });
                    let has_length = |piece: &&[Point]| piece.iter().any(|point| *point != piece[0]);
                    let style = colour.stroke_width(width * scale);
                    chart.draw_series(pieces.filter(has_length).map(|piece| PathElement::new(piece, style)))
                }
                Mark::Dashes(points) => chart.draw_series(DashedLineSeries::new(
                    points.clone(),
                    6 * scale,
                    4 * scale,
                    colour.stroke_width(scale),
                )),
                Mark::Dots(points, radius) => {
                    chart.draw_series(points.iter().map(|&point| Circle::new(point, radius * scale, colour.filled())))
                }
                Mark::Cloud(dots) => {
                    chart.draw_series(dots.iter().map(|&(point, own)| Circle::new(point, 2 * scale, rgb(own).filled())))
                }
                Mark::Area(points, opacity) => chart.draw_series([Polygon::new(points.clone(), colour.mix(*opacity))]),
                Mark::Text(point, text) => {
                    let (offset, font) = ((4 * scale as i32, -16 * scale as i32), (FONT, 15 * scale).into_font());
                    chart.draw_series([EmptyElement::at(*point) + Text::new(text.clone(), offset, font.color(&colour))])
                }
            }
            .map_err(failed)?;
        }
        area.present().map_err(failed)
    }

    /// The legend goes below the chart, where it hides nothing. Gives the area that is left.
    fn draw_legend<B: DrawingBackend>(
        &self,
        area: &DrawingArea<B, Shift>,
        scale: i32,
    ) -> Result<DrawingArea<B, Shift>> {
        let (width, height) = area.dim_in_pixel();
        let (mut x, mut row, mut places) = (20, 0, Vec::new());
        let names: Vec<String> = self.legend.iter().map(|entry| shortened(&entry.0, LONGEST_ENTRY)).collect();
        for name in &names {
            let length = 40 + text_width(name);
            if x > 20 && (x + length) * scale > width as i32 {
                (x, row) = (20, row + 1);
            }
            places.push((x, 20 * row));
            x += length;
        }
        let (rest, strip) =
            area.split_vertically(height as i32 - scale * places.last().map_or(0, |place| place.1 + 24));
        for ((name, (_, colour)), (x, y)) in names.iter().zip(&self.legend).zip(places) {
            let at = |right: i32, down: i32| ((x + right) * scale, (y + down) * scale);
            strip.draw(&Rectangle::new([at(0, 2), at(12, 14)], rgb(*colour).filled())).map_err(failed)?;
            strip.draw(&Text::new(name.as_str(), at(17, 2), (FONT, 15 * scale))).map_err(failed)?;
        }
        Ok(rest)
    }
}

/// The label at a `place` on an axis: one of `names` at each whole number, or else the number without its rounding errors.
fn tick(place: f64, names: &[String], is_rough: bool) -> String {
    if !names.is_empty() {
        let is_whole = (place - place.round()).abs() < 1e-6 && place > -0.5;
        return names.get(place.round() as usize).filter(|_| is_whole).cloned().unwrap_or_default();
    }
    let digits = if is_rough { 2 } else { 8 };
    match format!("{place:.digits$e}").parse::<f64>().unwrap_or(place) {
        round if round.abs() < 1e-14 => "0".to_owned(),
        round if (1e-4..1e7).contains(&round.abs()) => round.to_string(),
        round => format!("{round:e}"),
    }
}
