//! Stable noisy optimisation by branch and fit (Huyer and Neumaier 2008).
//!
//! The search box is divided so that each evaluated point has a cell to itself. A round proposes
//! the minimum of a quadratic fitted around the best point; steps from linear fits around other
//! points, local minima first; and points in the largest cells. All geometry is in the unit cube.

use ndarray::Array2;

use super::method::{MethodContext, Stall};
use super::{Candidate, Termination, lowest};
use crate::math::arrays::Rows;
use crate::math::linalg::{difference, dot, least_squares, moved};

const GOLDEN: f64 = 0.618_034;
/// Neighbours in a linear fit, beyond the dimension.
const SPARE_NEIGHBOURS: usize = 5;
/// Points nearer to each other than this are the same point.
const RESOLUTION: f64 = 1e-10;
/// The iterations without progress after which it ends.
const PATIENCE: u64 = 100;
/// Above this, the quadratic has no cross terms, as there would be too many.
const MOST_COUPLED: usize = 20;
/// The quadratic is minimised one coordinate at a time, which costs no calls.
const COORDINATE_STEPS: usize = 2000;
/// A local minimum lies this share of its neighbours' range below them, as in the paper.
const LOCAL_MARGIN: f64 = 0.2;

#[derive(Clone)]
pub struct SubBox {
    pub point: Vec<f64>,
    pub sides: Vec<[f64; 2]>,
    /// The nearest points, each with its squared distance, nearest first.
    pub neighbours: Vec<(f64, usize)>,
}

impl SubBox {
    /// How many halvings of the cube it would take to get a cell this small.
    fn smallness(&self) -> i64 {
        self.sides.iter().map(|[low, high]| -libm::log2((high - low).max(1e-30)).round() as i64).sum()
    }
}

#[derive(Clone)]
pub struct Snobfit {
    pub members: Vec<Candidate>,
    pub cells: Vec<SubBox>,
    /// The search box: each parameter's low end and width.
    pub frame: Vec<(f64, f64)>,
    pub round_size: usize,
    pub stall: Stall,
}

fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    crate::math::interrupt::spend(a.len());
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

impl Snobfit {
    pub async fn new(context: &mut MethodContext<'_>, start: Vec<f64>) -> Self {
        let side = |(axis, &x): (&crate::infer::Axis, &f64)| {
            let end = |bound: f64, share: f64| if bound.is_finite() { bound } else { axis.quantile(share) };
            let (low, high) = (end(axis.bounds[0], 1e-3).min(x), end(axis.bounds[1], 1.0 - 1e-3).max(x));
            (low, high - low)
        };
        let (frame, usual) = (context.space.axes.iter().zip(&start).map(side).collect(), 2 * start.len() + 8);
        let least = start.len() + SPARE_NEIGHBOURS + 1;
        let round_size = context.settings.population.unwrap_or(usual).max(4);
        let mut method =
            Snobfit { members: vec![], cells: vec![], frame, round_size, stall: Stall::default() };
        context
            .population(start, usual, least)
            .await
            .into_iter()
            .for_each(|candidate| method.branch(candidate));
        method
    }

    /// Splits the cell that the point falls in, between it and that cell's own point.
    fn branch(&mut self, candidate: Candidate) {
        let point: Vec<f64> = candidate
            .x
            .iter()
            .zip(&self.frame)
            .map(|(x, (low, width))| ((x - low) / width).clamp(0.0, 1.0))
            .collect();
        let (size, index) = (point.len(), self.cells.len());
        let holds =
            |cell: &SubBox| cell.sides.iter().zip(&point).all(|([low, high], x)| low <= x && x <= high);
        let mut sides = vec![[0.0, 1.0]; size];
        if let Some(owner) = self.cells.iter().position(holds) {
            let cell = &mut self.cells[owner];
            let gap = |axis: &usize| (point[*axis] - cell.point[*axis]).abs();
            let axis = (0..size).max_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(0);
            // The better point gets the larger part of the space between them.
            let share = if candidate.cost < self.members[owner].cost { 1.0 - GOLDEN } else { GOLDEN };
            let (cut, is_above) =
                (cell.point[axis] + share * (point[axis] - cell.point[axis]), point[axis] > cell.point[axis]);
            sides.clone_from(&cell.sides);
            (cell.sides[axis][usize::from(is_above)], sides[axis][usize::from(!is_above)]) = (cut, cut);
        }
        let mut neighbours = Vec::new();
        let insert = |list: &mut Vec<(f64, usize)>, entry: (f64, usize)| {
            let place = list.partition_point(|other| other.0 <= entry.0);
            if place < size + SPARE_NEIGHBOURS {
                list.insert(place, entry);
                list.truncate(size + SPARE_NEIGHBOURS);
            }
        };
        for (other, cell) in self.cells.iter_mut().enumerate() {
            let distance = squared_distance(&point, &cell.point);
            insert(&mut cell.neighbours, (distance, index));
            insert(&mut neighbours, (distance, other));
        }
        self.cells.push(SubBox { point, sides, neighbours });
        self.members.push(candidate);
    }

    /// Offsets from a point to others, and the rises in cost, leaving out rejected points.
    fn around(&self, centre: usize, others: impl Iterator<Item = usize>) -> Vec<(Vec<f64>, f64)> {
        let pair = |other: usize| {
            (
                difference(&self.cells[other].point, &self.cells[centre].point),
                self.members[other].cost - self.members[centre].cost,
            )
        };
        others.map(pair).filter(|(offset, rise)| rise.is_finite() && dot(offset, offset) > 0.0).collect()
    }

    /// The minimum, within the span of the nearest points, of a quadratic fitted to them.
    fn quadratic_minimum(&self, best: usize, reach: f64) -> Option<Vec<f64>> {
        let (centre, size) = (&self.cells[best].point, self.frame.len());
        let pairs: Vec<(usize, usize)> = (0..size)
            .flat_map(|a| (if size > MOST_COUPLED { a } else { 0 }..=a).map(move |b| (a, b)))
            .collect();
        let mut order: Vec<(f64, usize)> =
            self.cells.iter().map(|cell| squared_distance(&cell.point, centre)).zip(0..).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let near =
            self.around(best, order.iter().take(1 + 2 * (size + pairs.len())).map(|&(_, other)| other));
        let spans: Vec<f64> = (0..size)
            .map(|axis| near.iter().map(|(offset, _)| offset[axis].abs()).fold(RESOLUTION, f64::max))
            .collect();
        let row = |(offset, rise): &(Vec<f64>, f64)| {
            let s: Vec<f64> = offset.iter().zip(&spans).map(|(offset, span)| offset / span).collect();
            // The model's error grows as the cube of the distance.
            let weight = 1.0 / (dot(&s, &s) + 1e-4).powi(3);
            (weight, s.iter().copied().chain(pairs.iter().map(|&(a, b)| s[a] * s[b])).collect(), vec![*rise])
        };
        let fit = least_squares(near.iter().map(row), size + pairs.len(), 1)?.row(0).to_vec();
        let mut hessian = Array2::zeros((size, size));
        for (&(a, b), term) in pairs.iter().zip(&fit[size..]) {
            hessian[[a, b]] += term;
            hessian[[b, a]] += term;
        }
        let mut step = vec![0.0; size];
        for axis in (0..size).cycle().take(COORDINATE_STEPS) {
            let slope = fit[axis] + dot(hessian.row_slice(axis), &step);
            let wanted = if hessian[[axis, axis]] > 0.0 {
                step[axis] - slope / hessian[[axis, axis]]
            } else {
                -reach.copysign(slope)
            };
            step[axis] = wanted.clamp(
                (-centre[axis] / spans[axis]).max(-reach),
                ((1.0 - centre[axis]) / spans[axis]).min(reach),
            );
        }
        Some((0..size).map(|axis| centre[axis] + step[axis] * spans[axis]).collect())
    }

    /// The step that a linear fit allows, given how well it fits, and the cost that it expects there.
    fn plane_step(&self, index: usize) -> Option<(f64, Vec<f64>)> {
        let (cell, size) = (&self.cells[index], self.frame.len());
        let near = self.around(index, cell.neighbours.iter().map(|&(_, other)| other));
        let row = |(offset, rise): &(Vec<f64>, f64)| {
            (1.0 / dot(offset, offset).powi(2), offset.clone(), vec![*rise])
        };
        let slopes = least_squares(near.iter().map(row), size, 1)?.row(0).to_vec();
        let misfit =
            near.iter().map(|(offset, rise)| ((rise - dot(&slopes, offset)) / dot(offset, offset)).powi(2));
        let bend = (misfit.sum::<f64>() / SPARE_NEIGHBOURS as f64).sqrt().max(1e-300);
        let length = |axis: usize| {
            let span = 0.5 * near.iter().map(|(offset, _)| offset[axis].abs()).fold(0.0, f64::max);
            (-0.5 * slopes[axis] / bend)
                .max(-span.min(cell.point[axis]))
                .min(span.min(1.0 - cell.point[axis]))
        };
        let step: Vec<f64> = (0..size).map(length).collect();
        Some((
            self.members[index].cost + dot(&slopes, &step) + bend * dot(&step, &step),
            moved(&cell.point, 1.0, &step),
        ))
    }

    /// Whether the point is clearly lower than all its neighbours.
    fn is_local(&self, index: usize) -> bool {
        let costs = self.cells[index]
            .neighbours
            .iter()
            .map(|&(_, other)| self.members[other].cost)
            .filter(|cost| cost.is_finite());
        let (least, most) = costs.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), cost| {
            (least.min(cost), most.max(cost))
        });
        self.members[index].cost < least - LOCAL_MARGIN * (most - least).max(0.0)
    }

    /// For each of the largest sizes of cell in turn, the best such cell's emptiest quarter.
    fn in_large_cells(&self, by_cost: &[usize], count: usize) -> Vec<Vec<f64>> {
        let smallness: Vec<i64> = self.cells.iter().map(SubBox::smallness).collect();
        let (least, most) =
            (smallness.iter().copied().min().unwrap_or(0), smallness.iter().copied().max().unwrap_or(0));
        let smallness = &smallness;
        let levels = (least..=least + ((most - least) / 3).min(2 * count as i64))
            .map(|level| by_cost.iter().filter(move |&&index| smallness[index] == level));
        let mut levels: Vec<_> = levels.collect();
        let mut chosen = Vec::new();
        for _ in 0..count {
            chosen.extend(levels.iter_mut().filter_map(Iterator::next));
        }
        let inside = |&index: &usize| {
            let cell = &self.cells[index];
            cell.point
                .iter()
                .zip(&cell.sides)
                .map(|(x, [low, high])| x.midpoint(if x - low > high - x { *low } else { *high }))
                .collect()
        };
        chosen.into_iter().take(count).map(inside).collect()
    }

    pub async fn iterate(&mut self, context: &mut MethodContext<'_>) -> Option<Termination> {
        let mut by_cost: Vec<usize> = (0..self.members.len()).collect();
        by_cost.sort_by(|&a, &b| self.members[a].cost.total_cmp(&self.members[b].cost));
        let (locals, others): (Vec<usize>, Vec<usize>) =
            by_cost.iter().partition(|&&index| self.is_local(index));
        let planes = |indices: &[usize]| {
            let mut steps: Vec<(f64, Vec<f64>)> = indices
                .iter()
                .take(4 * self.round_size)
                .filter_map(|&index| self.plane_step(index))
                .collect();
            steps.sort_by(|a, b| a.0.total_cmp(&b.0));
            steps.into_iter().map(|(_, point)| point)
        };
        let quadratic = self.quadratic_minimum(by_cost[0], context.random.between(0.3, 1.5));
        let fitted = quadratic.into_iter().chain(planes(&locals)).chain(planes(&others));

        let mut points: Vec<Vec<f64>> = Vec::new();
        let mut offer = |candidates: &mut dyn Iterator<Item = Vec<f64>>, up_to: usize| {
            for point in candidates {
                let mut known = self.cells.iter().map(|cell| &cell.point).chain(&points);
                if points.len() < up_to
                    && known.all(|other| squared_distance(other, &point) > RESOLUTION * RESOLUTION)
                {
                    points.push(point);
                }
            }
        };
        offer(&mut { fitted }, self.round_size / 2);
        offer(&mut self.in_large_cells(&by_cost, self.round_size).into_iter(), self.round_size);
        offer(
            &mut (0..self.round_size).map(|_| self.frame.iter().map(|_| context.random.uniform()).collect()),
            self.round_size,
        );
        let restore = |point: &Vec<f64>| -> Vec<f64> {
            point.iter().zip(&self.frame).map(|(share, (low, width))| low + share * width).collect()
        };
        context
            .evaluate_all(points.iter().map(restore))
            .await
            .into_iter()
            .for_each(|candidate| self.branch(candidate));
        self.stall.judge(lowest(&self.members).cost, context.tolerance, PATIENCE)
    }
}
