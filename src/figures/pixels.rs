//! Resizing and pasting pictures.

use psr_gym_core::Image;

/// Copies `picture` onto `image`, with its top left corner there.
pub fn paste(image: &mut Image, picture: &Image, (left, top): (usize, usize)) {
    for (y, row) in picture.pixels.chunks(3 * picture.width).enumerate() {
        image.pixels[3 * ((top + y) * image.width + left)..][..row.len()].copy_from_slice(row);
    }
}

/// `picture` at the largest size within these bounds that keeps its shape. Each pixel is the mean of those that it covers.
pub fn resized(picture: &Image, (most_width, most_height): (usize, usize)) -> Image {
    let (old_width, old_height) = (picture.width.max(1), picture.height.max(1));
    let width = most_width.min(most_height * old_width / old_height).max(1);
    let height = most_height.min(most_width * old_height / old_width).max(1);
    let covered = |at: usize, old: usize, new: usize| at * old / new..((at + 1) * old / new).max(at * old / new + 1);

    let mut pixels = Vec::with_capacity(3 * width * height);
    for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
        let (rows, columns) = (covered(y, old_height, height), covered(x, old_width, width));
        for channel in 0..3 {
            let places = rows
                .clone()
                .flat_map(|row| columns.clone().map(move |column| 3 * (row * old_width + column) + channel));
            let sum: usize =
                places.filter_map(|place| picture.pixels.get(place)).map(|&value| usize::from(value)).sum();
            pixels.push((sum / (rows.len() * columns.len())) as u8);
        }
    }
    Image { width, height, pixels }
}
