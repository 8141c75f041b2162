//! SVG -> PNG, with no display and no system fonts.

use resvg::tiny_skia::{Pixmap, Transform};
use resvg::usvg::{Font, FontData, FontKey, FontResolver, Options, Resolvers, Tree};

use super::{Figure, font};

/// Small figures get this many pixels to the unit, and large ones as many as keep them quick.
const SHARPEST: f32 = 2.0;
const USUAL_PIXELS: f32 = 2.0e6;

struct BuiltInFont;

impl FontResolver for BuiltInFont {
    fn select_font(&self, _: &Font) -> Option<FontKey> {
        Some(FontKey(0))
    }

    fn select_fallback(&self, _: char, _: &Font, _: &[FontKey]) -> Option<FontKey> {
        None
    }

    fn load(&self, _: FontKey) -> Option<FontData> {
        Some(FontData::new(font::bytes(), 0))
    }
}

impl Figure {
    pub fn png(&self) -> Result<Vec<u8>, String> {
        let resolvers = Resolvers { font: &BuiltInFont, ..Resolvers::default() };
        let tree =
            Tree::from_str(&self.svg, &Options::default(), &resolvers).map_err(|cause| cause.to_string())?;
        let size = tree.size();
        let scale = (USUAL_PIXELS / size.width() / size.height()).sqrt().clamp(1.25, SHARPEST);
        let mut image = Pixmap::new((scale * size.width()) as u32, (scale * size.height()) as u32)
            .ok_or("it has no size")?;
        resvg::render(&tree, Transform::from_scale(scale, scale), &mut image.as_mut());
        encode(&image).map_err(|cause| cause.to_string())
    }
}

/// The background is opaque, so premultiplied pixels are plain ones.
fn encode(image: &Pixmap) -> Result<Vec<u8>, png::EncodingError> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, image.width(), image.height());
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_compression(png::Compression::Fast);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(image.data())?;
    writer.finish().map(|()| bytes)
}
