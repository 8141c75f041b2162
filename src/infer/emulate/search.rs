//! The search for modes when calls are costly: all climbs go side by side, one round for each iteration,
//! and each ends as soon as it is heading into a known mode or getting nowhere.

use crate::math::arrays::stack_rows;
use ndarray::Array2;

use super::climb::Climb;
use super::stencil::Stencil;
use super::{Sketch, TrainingPoint, mirrors};
use crate::infer::sample::mode_search::{CLIMBS_IN_WAVE, MOST_WAVES, Mode, ModeSearch};
use crate::infer::{Call, CallCounts, InThread, Outcome, Posterior, Reply, Space, Target};
use crate::math::arrays::Rows;
use crate::math::random::{Purpose, Random};

/// The later climbs together ask for about so many calls in a round, and a thorough one for so many.
const CALLS_OF_LATER_CLIMBS: usize = 144;
const CALLS_OF_THOROUGH_CLIMB: usize = 64;
const LEAST_CLIMBS: usize = 12;
/// A brief search has only so many later climbs, and its first tries so many points at once.
const BRIEF_CLIMBS: usize = 3;
const BRIEF_TRIALS: usize = 2;
/// Starting points are chosen from so many times as many draws from the prior.
const DRAWS_FOR_A_CLIMB: usize = 4;
/// The rounds that a thorough climb may take, any other that is near the best, and one that is far below it.
/// Without residuals, a climb gets two more for each parameter, to learn the curvature.
const MOST_ROUNDS: [usize; 3] = [100, 24, 12];
/// Progress is judged over so many rounds.
const WINDOW: usize = 3;
/// A climb that is far below the best must close this share of the gap in that time.
const LEAST_PROGRESS: f64 = 0.4;
/// A climb that gains less than this in twice that time has stalled.
const STALLED: f64 = 0.01;
/// A climb is heading into a mode if Newton's step ends, in every parameter, within so many of the mode's
/// standard deviations plus this share of the present gap.
const NEAR_MODE: f64 = 2.0;
const GAP_LEFT: f64 = 0.1;
/// Modes whose costs differ by less may be mirror images. So many of those are climbed to.
const AS_GOOD: f64 = 0.5;
const MOST_MIRRORS: usize = 8;

#[derive(Clone, Default)]
pub struct WideSearch {
    pub climbs: Vec<Climb>,
    /// The waves of later climbs that have begun, and whether another is called for.
    pub waves: u64,
    pub needs_wave: bool,
    /// Whether the highest mode is one that the derivatives did not bear out, as on a rough model.
    pub has_stalled: bool,
    /// The cost at the mode whose mirror images have been looked for.
    pub mirrored_cost: Option<f64>,
}

/// What the search asks for in one round.
pub struct SearchRound {
    stencils: Vec<Vec<Stencil>>,
    /// Draws from the prior, from which the next wave starts.
    draws: Array2<f64>,
    mirror_guesses: Array2<f64>,
}

impl SearchRound {
    pub fn points(&self) -> Vec<Vec<f64>> {
        let of_climbs = self.stencils.iter().flatten().flat_map(Stencil::points);
        of_climbs
            .chain(self.mirror_guesses.row_slices().chain(self.draws.row_slices()).map(Vec::from))
            .collect()
    }
}

impl WideSearch {
    pub fn new(space: &Space) -> WideSearch {
        WideSearch {
            climbs: vec![Climb::new(space.start(), true)],
            needs_wave: true,
            ..WideSearch::default()
        }
    }

    pub fn is_over(&self) -> bool {
        self.climbs.is_empty() && !self.needs_wave
    }

    pub fn plan(&self, target: &dyn Target, found: &ModeSearch, seed: u64, is_brief: bool) -> SearchRound {
        let (space, size) = (target.space(), target.space().dimension());
        let stencil = if target.least_squares().is_some() { size + 1 } else { (size + 1) * (size + 2) / 2 };
        let thorough = self.climbs.iter().filter(|climb| climb.is_thorough).count().max(1);
        let affordable = (CALLS_OF_THOROUGH_CLIMB / (stencil * thorough)).max(1);
        let (trials, climbs) = match is_brief {
            true => (affordable.min(BRIEF_TRIALS), BRIEF_CLIMBS),
            false => (affordable, (CALLS_OF_LATER_CLIMBS / (size + 1)).clamp(LEAST_CLIMBS, CLIMBS_IN_WAVE)),
        };
        let is_wave_due = self.needs_wave && self.climbs.iter().all(|climb| climb.is_thorough);
        let mut random = Random::at(seed, Purpose::Emulator, &[0, self.waves]);
        let is_unmirrored = |mode: &&Mode| {
            !is_brief && self.mirrored_cost.is_none_or(|cost| mode.score.nllf() < cost - AS_GOOD)
        };
        let guesses =
            found.modes.first().filter(is_unmirrored).map(|mode| mirrors::guesses(space, &mode.shape));
        SearchRound {
            mirror_guesses: stack_rows(size, guesses.unwrap_or_default()),

            stencils: self.climbs.iter().map(|climb| climb.plan(target, trials)).collect(),
            draws: space
                .latin_hypercube(if is_wave_due { DRAWS_FOR_A_CLIMB * climbs } else { 0 }, &mut random),
        }
    }

    /// `points` ends with the answers to `round`. New modes go into `found`. A climb ends at a point and a cost
    /// that are covered, which is to say that the emulator knows of them.
    pub fn absorb(
        &mut self,
        target: &dyn Target,
        round: SearchRound,
        points: &[TrainingPoint],
        found: &mut ModeSearch,
        is_covered: impl Fn(&[f64], f64) -> bool,
    ) -> Outcome {
        let (sketch, mut answers) = (target.sketch(), &points[points.len() - round.points().len()..]);
        let mut climbs = Vec::new();
        for (mut climb, stencils) in std::mem::take(&mut self.climbs).into_iter().zip(round.stencils) {
            let take = |stencil: Stencil| {
                let own = answers.split_off(..stencil.points().len()).unwrap_or_default();
                (stencil, own)
            };
            let trials: Vec<_> = stencils.into_iter().map(take).collect();
            climb.absorb(target, &sketch, &trials);
            // The best climb goes on to the very top, which the results report.
            let is_best = found.modes.iter().all(|mode| climb.cost() < mode.score.nllf());
            let goes_on = climb.cost().is_finite() && (is_best || !is_covered(&climb.x, climb.cost()));
            climbs.extend(goes_on.then_some((climb, trials.is_empty())));
        }
        let guesses = answers.split_off(..round.mirror_guesses.nrows()).unwrap_or_default();
        if let Some(mode) = found.modes.first().filter(|_| !guesses.is_empty()) {
            let is_as_good =
                |point: &&TrainingPoint| (point.score.nllf() - mode.score.nllf()).abs() < AS_GOOD;
            let mirrors = guesses.iter().filter(is_as_good).take(MOST_MIRRORS);
            self.climbs.extend(mirrors.map(|point| Climb::new(point.x.clone(), false)));
            self.mirrored_cost = Some(mode.score.nllf());
        }

        climbs.sort_by(|a, b| a.0.cost().total_cmp(&b.0.cost()));
        let modes = found.modes.iter().map(|mode| mode.score.nllf());
        let lowest = modes.chain(climbs.first().map(|(climb, _)| climb.cost())).fold(f64::INFINITY, f64::min);
        for (climb, is_blocked) in climbs {
            self.review(target, climb, is_blocked, lowest, points, found)?;
        }
        if !round.draws.is_empty() {
            found.starts = found.starts.max(1);
            found.count_starts(
                answers.len() / DRAWS_FOR_A_CLIMB,
                answers.iter().filter(|point| !point.has_failed()).count(),
            );
            self.start_wave(answers);
        }
        Ok(())
    }

    /// Half of the climbs start at the best draws, and half just anywhere.
    fn start_wave(&mut self, draws: &[TrainingPoint]) {
        let count = draws.len() / DRAWS_FOR_A_CLIMB;
        let mut usable: Vec<&TrainingPoint> = draws.iter().filter(|point| !point.has_failed()).collect();
        let any = (count / 2).min(usable.len());
        usable[any..].sort_by(|a, b| a.score.nllf().total_cmp(&b.score.nllf()));
        self.climbs.extend(usable.iter().take(count).map(|point| Climb::new(point.x.clone(), false)));
        (self.waves, self.needs_wave) = (self.waves + 1, false);
    }

    /// Lets a climb go on, drops it, or makes a mode of it.
    fn review(
        &mut self,
        target: &dyn Target,
        mut climb: Climb,
        is_blocked: bool,
        lowest: f64,
        points: &[TrainingPoint],
        found: &mut ModeSearch,
    ) -> Outcome {
        let (space, cost, rounds) = (target.space(), climb.cost(), climb.costs.len());
        let destination = climb.destination(space);
        let mut known = found.modes.iter().chain(&found.label_switching.equivalent_modes);
        if known.any(|mode| mode.explains(&climb.x, cost) || is_heading_into(mode, &climb, &destination)) {
            return Ok(());
        }
        let gain_over = |window: usize| rounds.checked_sub(window + 1).map(|then| climb.costs[then] - cost);
        let is_far_below = cost > ModeSearch::hopeless_cost(lowest, space.dimension());
        let learning = if target.least_squares().is_some() { 0 } else { 2 * space.dimension() };
        let is_first = climb.is_thorough && (found.modes.is_empty() || !is_far_below);
        let most = MOST_ROUNDS[if is_first { 0 } else { 1 + usize::from(is_far_below) }] + learning;
        let is_slow = gain_over(WINDOW + learning / 2)
            .is_some_and(|gain| gain < LEAST_PROGRESS * (gain + cost - lowest));
        let has_arrived = climb.has_arrived(space);
        let is_over = has_arrived
            || is_blocked
            || rounds >= most
            || gain_over(2 * WINDOW).is_some_and(|gain| gain < STALLED)
            || (is_far_below && is_slow && !is_first);
        if !is_over || !(is_far_below || climb.is_curvature_measured) {
            climb.is_thorough |= is_over || cost == lowest;
            self.climbs.push(climb);
        } else if let Some(mode) = climb.mode(space).filter(|_| !is_far_below) {
            if cost == lowest {
                self.has_stalled = !has_arrived;
            }
            let is_first_mode = found.modes.is_empty();
            let new_mass = add_mode(target, mode, points, found)?;
            let matters = found.prune(new_mass);
            self.needs_wave |= matters && has_arrived && !is_first_mode && self.waves < MOST_WAVES;
        }
        Ok(())
    }

    /// Ends the search because its calls are spent. If it has no mode yet, the best climb stands in for one.
    pub fn cut_short(&mut self, space: &Space, found: &mut ModeSearch) {
        let started = self.climbs.iter().filter(|climb| climb.cost().is_finite());
        let best = started.min_by(|a, b| a.cost().total_cmp(&b.cost()));
        let beats_modes =
            |climb: &&Climb| found.modes.iter().all(|mode| climb.cost() < mode.score.nllf() - 1.0);
        if let Some(mode) = best.filter(beats_modes).and_then(|climb| climb.mode(space)) {
            found.modes.push(mode);
            found.prune(f64::NEG_INFINITY);
        }
        (self.climbs, self.needs_wave) = (vec![], false);
    }
}

fn is_heading_into(mode: &Mode, climb: &Climb, destination: &[f64]) -> bool {
    let is_near = |axis: usize| {
        let (centre, deviation) = (mode.shape.centre[axis], mode.shape.factor.covariance(axis, axis).sqrt());
        (destination[axis] - centre).abs() < NEAR_MODE * deviation + GAP_LEFT * (climb.x[axis] - centre).abs()
    };
    climb.cost() > mode.score.nllf() && (0..destination.len()).all(is_near)
}

/// The curves that tell a mirror image from another mode have been worked out already, and are looked up.
fn add_mode(
    target: &dyn Target,
    mode: Mode,
    points: &[TrainingPoint],
    found: &mut ModeSearch,
) -> Outcome<f64> {
    let sketch: Sketch = target.sketch();
    let recall = |call: &Call| match points.iter().find(|point| point.x == call.x && !point.has_failed()) {
        Some(point) => {
            Reply { values: sketch.standardised(&point.outputs, &point.outputs), ..Reply::default() }
        }
        None => Reply::rejected(None),
    };
    let mut evaluator = InThread::new(|calls| Ok(calls.iter().map(recall).collect()));
    found.add(&mut Posterior::new(target, &mut CallCounts::default(), &mut evaluator), mode, false)
}
