//! One file of draws. It holds each column apart, with a checksum of its own.

use std::path::Path;

use super::draws::Layout;
use super::{atomic, hdf};
use crate::error::{Error, OnFile, Result};

/// `rows` are by draw, then chain, then column.
pub fn write(path: &Path, layout: &Layout, rows: &[f64]) -> Result<()> {
    let Layout { chains, columns, segment_length, .. } = *layout;
    let mut values = vec![0.0; rows.len()];
    for chain in 0..chains {
        for (draw, row) in rows.chunks(chains * columns).enumerate() {
            let places = values[chain * segment_length + draw..].iter_mut().step_by(chains * segment_length);
            places.zip(&row[chain * columns..][..columns]).for_each(|(place, value)| *place = *value);
        }
    }
    let image = hdf::image(|file| {
        file.new_dataset::<f64>()
            .shape((columns, chains, segment_length))
            .create("draws")?
            .write_raw(&values)?;
        hdf::write_checked(
            file,
            "column_crc32",
            &values.chunks(chains * segment_length).map(hdf::checksum).collect::<Vec<_>>(),
        )
    });
    atomic::write(path, &image.on_file("build", path)?)
}

/// Passes each of these columns to `take`, one chain after another.
pub fn read(
    path: &Path,
    layout: &Layout,
    columns: std::ops::Range<usize>,
    mut take: impl FnMut(&[f64]),
) -> Result<()> {
    let read = || -> hdf5::Result<()> {
        let file = hdf::open(path)?;
        let (dataset, checksums) = (file.dataset("draws")?, hdf::read_checked::<u32>(&file, "column_crc32")?);
        for column in columns {
            let (values, _) = dataset.read_slice_2d::<f64, _>((column, .., ..))?.into_raw_vec_and_offset();
            if checksums.get(column) != Some(&hdf::checksum(&values))
                || values.len() != layout.chains * layout.segment_length
            {
                return Err("the draws do not match their checksum".into());
            }
            take(&values);
        }
        Ok(())
    };
    read().map_err(|cause| {
        Error::Run(format!(
            "{} is missing or damaged ({cause}); restore it, or start afresh with --overwrite",
            path.display()
        ))
    })
}
