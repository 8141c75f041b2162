//! What travels between rank 0 and a worker.

use serde::{Deserialize, Serialize};

use crate::infer::{Reply, Task};
use crate::sources::Fault;

#[derive(Serialize, Deserialize)]
pub struct Batch {
    pub task: Task,
    /// The points, one after another.
    pub points: Vec<f64>,
    pub count: usize,
    /// Whether it is sure to be over so soon that a stop could wait for it.
    pub is_quick: bool,
}

impl Batch {
    pub fn of<'a>(
        task: Task,
        points: impl IntoIterator<Item = &'a [f64], IntoIter: ExactSizeIterator>,
    ) -> Batch {
        let mut each = points.into_iter().peekable();
        let count = each.len();
        let mut points = Vec::with_capacity(count * each.peek().map_or(0, |x| x.len()));
        each.for_each(|x| points.extend_from_slice(x));
        Batch { task, points, count, is_quick: false }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Answer {
    pub replies: Result<Vec<Reply>, Fault>,
    /// The time that each part of the likelihood took.
    pub seconds: Vec<f64>,
}
