//! Kept draws: full segments in files that never change, and the rest in memory.
//!
//! A segment always holds the same number of steps. So its content follows from the draws alone,
//! writing it twice is harmless, and neither memory nor a checkpoint grows with the run.

use std::path::{Path, PathBuf};

use ndarray::{Array2, Array3, ArrayView2, ArrayView3, Axis, s};

use super::background_writer::BackgroundWriter;
use super::{atomic, segment};
use crate::error::{OnFile, Result};
use crate::infer::DrawStore;

pub const SEGMENTS: &str = "segments";
const SEGMENT_NUMBERS: usize = 1 << 19;
/// With many parameters a segment is larger, so that reading one column stays worth a file.
const LEAST_SEGMENT_DRAWS: usize = 8192;

#[derive(Debug, Clone, Default)]
pub struct SegmentLayout {
    pub chains: usize,
    pub columns: usize,
    /// Draws of each chain in one segment.
    pub segment_length: usize,
    /// Counts the times that draws were discarded, so that no segment's name is used twice.
    pub round: u32,
    pub segments: usize,
}

#[derive(Clone, Default)]
pub struct Draws {
    pub(super) folder: PathBuf,
    pub(super) layout: SegmentLayout,
    /// By draw, then chain, then column.
    pub(super) open: Array3<f64>,
    pub(super) writer: BackgroundWriter,
}

impl Draws {
    pub fn new(store: &Path, chains: usize, columns: usize) -> Draws {
        let segment_length = (SEGMENT_NUMBERS / columns).max(LEAST_SEGMENT_DRAWS).div_ceil(chains);
        Draws {
            folder: store.join(SEGMENTS),
            layout: SegmentLayout { chains, columns, segment_length, round: 0, segments: 0 },
            open: Array3::zeros((0, chains, columns)),
            writer: BackgroundWriter::default(),
        }
    }

    /// Like `clone_from`, but sure to reuse the memory.
    pub fn copy_from(&mut self, other: &Draws) {
        self.layout = other.layout.clone();
        self.open.clone_from(&other.open);
    }

    pub fn chains(&self) -> usize {
        self.layout.chains
    }

    /// Of the draws that a checkpoint holds.
    pub fn open_bytes(&self) -> usize {
        self.open.len() * size_of::<f64>()
    }

    fn open_length(&self) -> usize {
        self.open.len_of(Axis(0))
    }

    fn path(&self, segment: usize) -> PathBuf {
        self.folder.join(format!("{}-{segment:06}.h5", self.layout.round))
    }

    /// Takes the open draws, and leaves room for as many.
    fn take_open(&mut self) -> Array3<f64> {
        let (length, chains, columns) = self.open.dim();
        let mut empty = Array3::zeros((0, chains, columns));
        empty.reserve(Axis(0), length).ok();
        std::mem::replace(&mut self.open, empty)
    }

    fn seal(&mut self) -> Result<()> {
        std::fs::create_dir_all(&self.folder).on_file("make", &self.folder)?;
        let (path, full) = (self.path(self.layout.segments), self.take_open());
        self.layout.segments += 1;
        self.writer.begin(move || segment::write(&path, full.t()))
    }

    /// Some columns of a segment: by column, then chain, then draw.
    fn read(&self, segment: usize, columns: std::ops::Range<usize>) -> Result<Array3<f64>> {
        crate::math::interrupt::check();
        self.writer.finish()?;
        segment::read(&self.path(segment), &self.layout, columns)
    }

    /// Reads every segment, so that damage is found before more time is spent on the run.
    pub fn verify(&self) -> Result<()> {
        (0..self.layout.segments).try_for_each(|segment| self.read(segment, 0..self.layout.columns).map(drop))
    }

    /// Passes on the draws a block at a time: the first one's number, and the block by draw, chain and column.
    pub fn for_each_block(&self, mut take: impl FnMut(usize, ArrayView3<f64>) -> Result<()>) -> Result<()> {
        let SegmentLayout { columns, segments, segment_length, .. } = self.layout;
        for segment in 0..segments {
            take(segment * segment_length, self.read(segment, 0..columns)?.t())?;
        }
        take(segments * segment_length, self.open.view())
    }

    /// Copies the segments to another store, and belongs to that one from then on.
    pub fn move_to(&mut self, store: &Path) -> Result<()> {
        let source = self.clone();
        self.folder = store.join(SEGMENTS);
        for segment in 0..self.layout.segments {
            std::fs::create_dir_all(&self.folder).on_file("make", &self.folder)?;
            atomic::write(
                &self.path(segment),
                &std::fs::read(source.path(segment)).on_file("read", &source.path(segment))?,
            )?;
        }
        Ok(())
    }

    /// Deletes the segments of draws that were discarded.
    pub fn remove_discarded(&self) {
        for round in 0..self.layout.round {
            let old = Draws {
                folder: self.folder.clone(),
                layout: SegmentLayout { round, ..self.layout },
                ..Draws::default()
            };
            (0..)
                .map(|segment| old.path(segment))
                .take_while(|path| std::fs::remove_file(path).is_ok())
                .for_each(drop);
        }
    }
}

impl DrawStore for Draws {
    fn keep(&mut self, draws: ArrayView2<f64>) -> Result<()> {
        self.open.push(Axis(0), draws).expect("every step has a row for each chain");
        if self.open_length() == self.layout.segment_length { self.seal() } else { Ok(()) }
    }

    fn discard(&mut self) {
        self.take_open();
        (self.layout.round, self.layout.segments) = (self.layout.round + 1, 0);
    }

    fn length(&self) -> usize {
        self.layout.segments * self.layout.segment_length + self.open_length()
    }

    fn column(&self, column: usize, stride: usize) -> Result<Array2<f64>> {
        let mut values = Array2::zeros((self.layout.chains, self.length().div_ceil(stride)));
        let mut place = |first: usize, block: ArrayView2<f64>| {
            let skipped = (first.next_multiple_of(stride) - first).min(block.ncols());
            let (thinned, at) = (block.slice(s![.., skipped..;stride]), first.div_ceil(stride));
            values.slice_mut(s![.., at..at + thinned.ncols()]).assign(&thinned);
        };
        let SegmentLayout { segments, segment_length, .. } = self.layout;
        for segment in 0..segments {
            place(segment * segment_length, self.read(segment, column..column + 1)?.index_axis(Axis(0), 0));
        }
        place(segments * segment_length, self.open.index_axis(Axis(2), column).t());
        Ok(values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_come_back_across_segments_at_any_stride() {
        let folder = tempfile::tempdir().unwrap();
        let mut draws = Draws::new(folder.path(), 3, 2);
        draws.layout.segment_length = 5;
        let value = |draw: usize, chain: usize, column: usize| (100 * draw + 10 * chain + column) as f64;
        for draw in 0..13 {
            draws
                .keep(Array2::from_shape_fn((3, 2), |(chain, column)| value(draw, chain, column)).view())
                .unwrap();
        }
        for stride in [1, 2, 3, 7, 20] {
            let expected: Vec<f64> = (0..3)
                .flat_map(|chain| (0..13).step_by(stride).map(move |draw| value(draw, chain, 1)))
                .collect();
            assert_eq!(draws.column(1, stride).unwrap().as_slice().unwrap(), expected);
        }
        let mut bytes = std::fs::read(draws.path(1)).unwrap();
        let at = bytes.windows(8).position(|window| window == value(7, 1, 0).to_le_bytes()).unwrap();
        bytes[at + 6] ^= 1;
        std::fs::write(draws.path(1), bytes).unwrap();
        assert!(draws.verify().unwrap_err().to_string().contains("damaged"));
    }
}
