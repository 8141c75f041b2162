//! One file of draws. It holds each column apart, with a checksum of its own.

use std::path::Path;

use ndarray::{Array3, ArrayView3, s};

use super::draws::SegmentLayout;
use super::{atomic, hdf};
use crate::error::{Error, OnFile, Result};

fn checksums(draws: &Array3<f64>) -> Vec<u32> {
    draws.outer_iter().map(|column| hdf::checksum(column.as_slice().unwrap_or_default())).collect()
}

/// `draws` are by column, then chain, then draw.
pub fn write(path: &Path, draws: ArrayView3<f64>) -> Result<()> {
    let mut values = Array3::zeros(draws.dim());
    values.assign(&draws);
    let image = hdf::image(|file| {
        file.new_dataset::<f64>().shape(values.dim()).create("draws")?.write(&values)?;
        hdf::write_checked(file, "column_crc32", &checksums(&values))
    });
    atomic::write(path, &image.on_file("build", path)?)
}

pub fn read(path: &Path, layout: &SegmentLayout, columns: std::ops::Range<usize>) -> Result<Array3<f64>> {
    let read = || -> hdf5::Result<Array3<f64>> {
        let file = hdf::open(path)?;
        let draws = file.dataset("draws")?.read_slice(s![columns.clone(), .., ..])?;
        let is_whole = draws.dim() == (columns.len(), layout.chains, layout.segment_length)
            && hdf::read_checked::<u32>(&file, "column_crc32")?.get(columns) == Some(&checksums(&draws));
        if is_whole { Ok(draws) } else { Err("the draws do not match their checksum".into()) }
    };
    read().map_err(|cause| {
        Error::Run(format!(
            "{} is missing or damaged ({cause}); restore it, or start afresh with --overwrite",
            path.display()
        ))
    })
}
