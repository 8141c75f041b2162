//! Kept draws: full segments in files that never change, and the rest in memory.
//!
//! A segment always holds the same number of steps. So its content follows from the draws alone,
//! writing it twice is harmless, and neither memory nor a checkpoint grows with the run.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::background_writer::BackgroundWriter;
use super::{atomic, segment};
use crate::error::{OnFile, Result};
use crate::infer::DrawLog;

pub const SEGMENTS: &str = "segments";
const SEGMENT_NUMBERS: usize = 1 << 19;
/// With many parameters a segment is larger, so that reading one column stays worth a file.
const LEAST_SEGMENT_DRAWS: usize = 8192;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Layout {
    pub chains: usize,
    pub columns: usize,
    /// Draws of each chain in one segment.
    pub segment_length: usize,
    /// Counts the times that draws were discarded, so that no segment's name is used twice.
    round: u32,
    segments: usize,
}

#[derive(Clone, Default)]
pub struct Draws {
    pub(super) folder: PathBuf,
    pub(super) layout: Layout,
    /// By draw, then chain, then column.
    pub(super) open: Vec<f64>,
    pub(super) writer: BackgroundWriter,
}

impl Draws {
    pub fn new(store: &Path, chains: usize, columns: usize) -> Draws {
        let segment_length = (SEGMENT_NUMBERS / columns).max(LEAST_SEGMENT_DRAWS).div_ceil(chains);
        Draws {
            folder: store.join(SEGMENTS),
            layout: Layout { chains, columns, segment_length, round: 0, segments: 0 },
            open: vec![],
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
        size_of_val(&self.open[..])
    }

    fn open_length(&self) -> usize {
        self.open.len().checked_div(self.layout.chains * self.layout.columns).unwrap_or(0)
    }

    fn path(&self, segment: usize) -> PathBuf {
        self.folder.join(format!("{}-{segment:06}.h5", self.layout.round))
    }

    /// A column of the open draws, one chain after another.
    fn open_column(&self, column: usize) -> Vec<f64> {
        let (Layout { chains, columns, .. }, length) = (self.layout.clone(), self.open_length());
        let mut values = vec![0.0; chains * length];
        for (draw, row) in self.open.chunks(chains * columns).enumerate() {
            (0..chains).for_each(|chain| values[chain * length + draw] = row[chain * columns + column]);
        }
        values
    }

    fn seal(&mut self) -> Result<()> {
        let (layout, path, size) = (self.layout.clone(), self.path(self.layout.segments), self.open.len());
        std::fs::create_dir_all(&self.folder).on_file("make", &self.folder)?;
        let rows = std::mem::replace(&mut self.open, Vec::with_capacity(size));
        self.layout.segments += 1;
        self.writer.begin(move || segment::write(&path, &layout, &rows))
    }

    /// Passes each of these columns of a segment to `take`, one chain after another.
    fn read(&self, segment: usize, columns: std::ops::Range<usize>, take: impl FnMut(&[f64])) -> Result<()> {
        crate::math::interrupt::check();
        self.writer.finish()?;
        segment::read(&self.path(segment), &self.layout, columns, take)
    }

    /// Reads every segment, so that damage is found before more time is spent on the run.
    pub fn verify(&self) -> Result<()> {
        (0..self.layout.segments).try_for_each(|segment| self.read(segment, 0..self.layout.columns, |_| {}))
    }

    /// Passes on the draws a block at a time: the first draw's number, and each column by chain.
    pub fn for_each_block(&self, mut take: impl FnMut(usize, &[Vec<f64>]) -> Result<()>) -> Result<()> {
        let Layout { columns, segments, segment_length, .. } = self.layout;
        for segment in 0..segments {
            let mut block = Vec::new();
            self.read(segment, 0..columns, |values| block.push(values.to_vec()))?;
            take(segment * segment_length, &block)?;
        }
        take(
            segments * segment_length,
            &(0..columns).map(|column| self.open_column(column)).collect::<Vec<_>>(),
        )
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
                layout: Layout { round, ..self.layout },
                ..Draws::default()
            };
            (0..)
                .map(|segment| old.path(segment))
                .take_while(|path| std::fs::remove_file(path).is_ok())
                .for_each(drop);
        }
    }
}

impl DrawLog for Draws {
    fn keep(&mut self, draws: &[f64]) -> Result<()> {
        self.open.extend(draws);
        if self.open_length() == self.layout.segment_length { self.seal() } else { Ok(()) }
    }

    fn discard(&mut self) {
        self.open.clear();
        (self.layout.round, self.layout.segments) = (self.layout.round + 1, 0);
    }

    fn length(&self) -> usize {
        self.layout.segments * self.layout.segment_length + self.open_length()
    }

    fn column(&self, column: usize, stride: usize) -> Result<Vec<f64>> {
        let (chains, length) = (self.layout.chains, self.length().div_ceil(stride));
        let (mut values, mut first) = (vec![0.0; chains * length], 0usize);
        let mut place = |block: &[f64]| {
            let (size, skipped) = (block.len() / chains, first.next_multiple_of(stride) - first);
            for (chain, out) in block.chunks(size.max(1)).zip(values.chunks_mut(length.max(1))) {
                out.iter_mut()
                    .skip(first.div_ceil(stride))
                    .zip(chain.iter().skip(skipped).step_by(stride))
                    .for_each(|(out, value)| *out = *value);
            }
            first += size;
        };
        for segment in 0..self.layout.segments {
            self.read(segment, column..column + 1, &mut place)?;
        }
        place(&self.open_column(column));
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
            draws.keep(&(0..6).map(|index| value(draw, index / 2, index % 2)).collect::<Vec<_>>()).unwrap();
        }
        for stride in [1, 2, 3, 7, 20] {
            let expected: Vec<f64> = (0..3)
                .flat_map(|chain| (0..13).step_by(stride).map(move |draw| value(draw, chain, 1)))
                .collect();
            assert_eq!(draws.column(1, stride).unwrap(), expected);
        }
        let mut bytes = std::fs::read(draws.path(1)).unwrap();
        let at = bytes.windows(8).position(|window| window == value(7, 1, 0).to_le_bytes()).unwrap();
        bytes[at + 6] ^= 1;
        std::fs::write(draws.path(1), bytes).unwrap();
        assert!(draws.verify().unwrap_err().to_string().contains("damaged"));
    }
}
