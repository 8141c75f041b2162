//! What travels between rank 0 and a worker.

use std::path::PathBuf;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::Fault;
use crate::infer::{Reply, Task};

/// Which of a worker's copies of the model evaluates a batch.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum ModelProcess {
    #[default]
    Usual,
    /// A second copy, which confirms failures where there is no other worker to do so.
    Spare,
    /// A new copy, which takes the place of the usual one.
    Fresh,
}

#[derive(Serialize, Deserialize)]
pub struct Batch {
    pub task: Task,
    /// A point in each row.
    pub points: Array2<f64>,
    /// Whether it is sure to be over so soon that a stop could wait for it.
    pub is_quick: bool,
    pub process: ModelProcess,
    /// Whether the folders of failed calls are to be sent back.
    pub wants_folders: bool,
}

impl Batch {
    pub fn of<'a>(
        task: Task,
        points: impl IntoIterator<Item = &'a [f64], IntoIter: ExactSizeIterator>,
    ) -> Batch {
        let mut each = points.into_iter().peekable();
        let shape = (each.len(), each.peek().map_or(0, |x| x.len()));
        let mut numbers = Vec::with_capacity(shape.0 * shape.1);
        each.for_each(|x| numbers.extend_from_slice(x));
        let points = Array2::from_shape_vec(shape, numbers).expect("all points have one dimension");
        Batch { task, points, is_quick: false, process: ModelProcess::Usual, wants_folders: false }
    }
}

/// Each row of a set of points, as the slice that a single point is.
pub fn rows_of(points: ArrayView2<'_, f64>) -> impl Iterator<Item = &[f64]> {
    points.into_outer_iter().map(|row| row.to_slice().expect("points are stored by row"))
}

#[derive(Serialize, Deserialize)]
pub struct Answer {
    pub replies: Result<Vec<Reply>, Fault>,
    /// The time that each part of the likelihood took.
    pub seconds: Vec<f64>,
    /// The folders of failed calls, each with its row of the batch.
    pub folders: Vec<(usize, CallFolder)>,
}

impl Answer {
    pub fn refusal(fault: Fault) -> Answer {
        Answer { replies: Err(fault), seconds: vec![], folders: vec![] }
    }
}

/// What a program left in its folder. It travels to rank 0, which alone writes to the store.
#[derive(Serialize, Deserialize)]
pub struct CallFolder {
    /// Each file's path within the folder, and what it holds. A folder comes before its files.
    pub files: Vec<(PathBuf, FileContent)>,
    /// A shell script that makes the call again.
    pub script: String,
}

#[derive(Serialize, Deserialize)]
pub enum FileContent {
    Bytes { bytes: Vec<u8>, is_executable: bool },
    Link(PathBuf),
    Folder,
}
