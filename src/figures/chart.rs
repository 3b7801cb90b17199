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
const LONGEST_ENTRY: usize = 75;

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

/// Copies `picture` onto `image` as a square of this side, without smoothing.
pub fn paste(image: &mut Image, picture: &Image, (left, top): (usize, usize), side: usize) {
    for (x, y) in (0..side).flat_map(|x| (0..side).map(move |y| (x, y))) {
        let from = 3 * (y * picture.height / side * picture.width + x * picture.width / side);
        if let Some(pixel) = picture.pixels.get(from..from + 3) {
            image.pixels[3 * ((top + y) * image.width + left + x)..][..3].copy_from_slice(pixel);
        }
    }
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
        self.draw(&SVGBackend::with_string(&mut svg, (540, 420)).into_drawing_area())?;
        Ok(svg)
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
        area.fill(&WHITE).map_err(failed)?;
        let area = &self.draw_legend(area)?;
        let x_range = Axis { line: self.range(|point| point.0).into(), is_logarithmic: self.log_x };
        let y_range =
            if self.rows.is_empty() { self.range(|point| point.1) } else { -0.5..self.rows.len() as f64 - 0.5 };
        let rows: Vec<String> = self.rows.iter().map(|name| shortened(name, LONGEST_NAME)).collect();
        let mut builder = ChartBuilder::on(area);
        builder.caption(&self.title, (FONT, 20)).margin(12).margin_right(20);
        if !self.no_axes {
            builder
                .x_label_area_size(44)
                .y_label_area_size(rows.iter().map(|name| text_width(name) + 14).fold(62, i32::max));
        }
        let mut chart = builder.build_cartesian_2d(x_range, y_range).map_err(failed)?;
        let short = |value: f64| {
            format!("{value:.2e}").parse::<f64>().map_or(String::new(), |rounded| (rounded + 0.0).to_string())
        };
        let name_at = |names: &[String], place: f64| {
            let is_whole = (place - place.round()).abs() < 1e-6 && place > -0.5;
            names.get(place.round() as usize).filter(|_| is_whole).cloned().unwrap_or_default()
        };
        let x_text = |&x: &f64| match self.categories.is_empty() {
            true => short(if self.log_x { 10f64.powf(x) } else { x }),
            false => name_at(&self.categories, x),
        };
        let y_text =
            |&y: &f64| if rows.is_empty() { ((y * 1e6).round() / 1e6 + 0.0).to_string() } else { name_at(&rows, y) };
        if !self.no_axes {
            let mut mesh = chart.configure_mesh();
            mesh.x_desc(&self.x_label)
                .y_desc(&self.y_label)
                .label_style((FONT, 15))
                .x_labels(7)
                .y_labels(if rows.is_empty() { 8 } else { rows.len() + 1 })
                .max_light_lines(0);
            mesh.bold_line_style(rgb([232; 3]))
                .x_label_formatter(&x_text)
                .y_label_formatter(&y_text)
                .draw()
                .map_err(failed)?;
        }
        for (mark, colour) in &self.marks {
            let colour = rgb(*colour);
            match mark {
                // Segment by segment, since a thick polyline grows spikes at sharp corners.
                Mark::Line(points, width) => chart.draw_series(
                    points
                        .windows(2)
                        .filter(|ends| ends[0] != ends[1])
                        .map(|ends| PathElement::new(ends, colour.stroke_width(*width))),
                ),
                Mark::Dashes(points) => chart.draw_series(DashedLineSeries::new(points.clone(), 6, 4, colour.into())),
                Mark::Dots(points, radius) => {
                    chart.draw_series(points.iter().map(|&point| Circle::new(point, *radius, colour.filled())))
                }
                Mark::Cloud(dots) => {
                    chart.draw_series(dots.iter().map(|&(point, own)| Circle::new(point, 2, rgb(own).filled())))
                }
                Mark::Area(points, opacity) => chart.draw_series([Polygon::new(points.clone(), colour.mix(*opacity))]),
                Mark::Text(point, text) => chart
                    .draw_series([EmptyElement::at(*point)
                        + Text::new(text.clone(), (4, -16), (FONT, 15).into_font().color(&colour))]),
            }
            .map_err(failed)?;
        }
        area.present().map_err(failed)
    }

    /// The legend goes below the chart, where it hides nothing. Gives the area that is left.
    fn draw_legend<B: DrawingBackend>(&self, area: &DrawingArea<B, Shift>) -> Result<DrawingArea<B, Shift>> {
        let (width, height) = area.dim_in_pixel();
        let (mut x, mut row, mut places) = (20, 0, Vec::new());
        let names: Vec<String> = self.legend.iter().map(|entry| shortened(&entry.0, LONGEST_ENTRY)).collect();
        for name in &names {
            let length = 34 + text_width(name);
            if x > 20 && x + length > width as i32 {
                (x, row) = (20, row + 1);
            }
            places.push((x, 20 * row));
            x += length;
        }
        let (rest, strip) = area.split_vertically(height as i32 - places.last().map_or(0, |place| place.1 + 24));
        for ((name, (_, colour)), (x, y)) in names.iter().zip(&self.legend).zip(places) {
            strip.draw(&Rectangle::new([(x, y + 2), (x + 12, y + 14)], rgb(*colour).filled())).map_err(failed)?;
            strip.draw(&Text::new(name.as_str(), (x + 17, y + 2), (FONT, 15))).map_err(failed)?;
        }
        Ok(rest)
    }
}
