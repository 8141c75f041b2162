//! The chains step by step: whether they have settled, and whether they agree.

use ndarray::{Array2, ArrayView2};

use super::axis::{PlotAxis, bulk};
use super::canvas::{Anchor, Canvas, Figure, Key, LABEL_SIZE, SvgPath};
use super::colour::{BLUE, CHAINS, GREY, INK, MIST, OUTER};
use super::histograms::drawable;
use super::panel::{Area, BOTTOM_MARGIN, LEFT_MARGIN, Labels, MARGINS, Panel, PanelGrid};
use crate::math::arrays::Rows;
use crate::math::statistics::{Sorted, extent};
use crate::report::publish::Report;

const MAX_TRACES: usize = 10;
const RANK_BINS: usize = 20;

/// At each step, these quantiles over the chains.
fn quantiles_by_step<const N: usize>(
    chains: &Array2<f64>,
    shares: [f64; N],
) -> impl Iterator<Item = [f64; N]> {
    chains.columns().into_iter().map(move |step| Sorted::new(&step.to_vec()).quantiles(shares))
}

/// Each group's draws in each bin of rank, over what an even spread would give.
fn rank_counts(groups: &[ArrayView2<f64>]) -> Vec<[f64; RANK_BINS]> {
    let mut pooled: Vec<f64> = groups.iter().flatten().copied().collect();
    pooled.sort_unstable_by(f64::total_cmp);
    let counts = |draws: &ArrayView2<f64>| {
        let mut counts = [0.0; RANK_BINS];
        for (turn, draw) in draws.iter().enumerate() {
            // Tied draws take turns among their ranks, so that whole numbers also come out even.
            let (first, last) =
                (pooled.partition_point(|other| other < draw), pooled.partition_point(|other| other <= draw));
            let rank = first as f64 + (turn as f64 * 0.618_034).fract() * last.saturating_sub(first) as f64;
            let bin = (rank / pooled.len() as f64 * RANK_BINS as f64) as usize;
            counts[bin.min(RANK_BINS - 1)] += RANK_BINS as f64 / draws.len() as f64;
        }
        counts
    };
    groups.iter().map(counts).collect()
}

fn ranks(canvas: &mut Canvas, area: Area, groups: &[ArrayView2<f64>], is_labelled: bool) {
    let counts = rank_counts(groups);
    let pitch = 1.1 * extent(counts.iter().flatten().copied())[1].max(1.5);
    let x = PlotAxis::linear([0.0, 100.0], "rank among all draws (%)");
    let y = PlotAxis::linear([0.0, pitch * groups.len() as f64], "");
    let (panel, width) = (Panel { area, x: &x, y: &y }, 100.0 / RANK_BINS as f64);
    for (row, (counts, colour)) in counts.iter().zip(CHAINS).enumerate() {
        let (floor, mut bars) = (pitch * (groups.len() - 1 - row) as f64, SvgPath::default());
        for (bin, count) in counts.iter().enumerate() {
            let left = width * bin as f64;
            bars.rectangle(
                panel.position(left + 0.3, floor),
                panel.position(left + width - 0.3, floor + count),
            );
        }
        canvas.fill(&bars, colour);
        canvas.stroke(&panel.line([(0.0, floor + 1.0), (100.0, floor + 1.0)]), INK, 0.6);
    }
    panel.x_axis(canvas, Labels::Level, is_labelled);
}

pub fn traces_and_ranks(report: &Report) -> Option<Figure> {
    let sample = report.sample;
    let mut shown = Some(drawable(report)).filter(|shown| !shown.is_empty() && sample.steps.len() > 1)?;
    let mut note = String::new();
    if shown.len() > MAX_TRACES {
        note = format!(" These are the {MAX_TRACES} of {} with the highest R-hat.", shown.len());
        let rhat = |index: &usize| report.parameter(*index).rhat.unwrap_or(0.0);
        shown.sort_by(|a, b| rhat(b).total_cmp(&rhat(a)));
        shown.truncate(MAX_TRACES);
    }
    let cell = (940.0, if shown.len() > 2 { 118.0 } else { 190.0 });
    let grid = PanelGrid { columns: 1, cells: shown.len(), cell, margins: [LEFT_MARGIN, 21.0, 300.0, 7.0] };
    let (mut canvas, x) = (Canvas::default(), PlotAxis::of_steps(sample.steps.iter().copied()));
    let chains = sample.logp.chains.nrows();
    let size = chains.div_ceil(CHAINS.len());
    let names: Vec<String> = (0..chains).step_by(size).map(|chain| format!("chain {chain}")).collect();
    let keys = names.iter().zip(CHAINS).map(|(name, colour)| (Key::Line(colour), name.as_str()));
    canvas.legend(LEFT_MARGIN, &keys.chain([(Key::Patch(MIST), "range of all chains")]).collect::<Vec<_>>());
    for (row, &index) in shown.iter().enumerate() {
        let (chains, area, is_last) = (&sample.series[index].chains, grid.area(row), row + 1 == shown.len());
        let y = PlotAxis::of(&sample.quantities[index], bulk(chains.flat())).padded(0.04);
        let (panel, steps) = (Panel { area, x: &x, y: &y }, sample.steps.iter().copied());
        canvas.fill(
            &panel.band(&steps.clone().zip(quantiles_by_step(chains, [0.0, 1.0])).collect::<Vec<_>>()),
            MIST,
        );
        let groups: Vec<_> = chains.axis_chunks_iter(ndarray::Axis(0), size).collect();
        for (group, colour) in groups.iter().zip(CHAINS) {
            canvas.stroke(&panel.line(steps.clone().zip(group.row(0).to_vec())), colour, 0.7);
        }
        panel.frame(&mut canvas);
        panel.x_axis(&mut canvas, Labels::Level, is_last);
        panel.y_ticks(&mut canvas, true);
        // A row is too low for a long name at its side.
        let (title, baseline) = (y.title(LABEL_SIZE, area.width - 190.0), area.top - 5.0);
        canvas.text((area.left, baseline), &title, LABEL_SIZE, Anchor::Start);
        ranks(&mut canvas, Area { left: area.right() + 44.0, width: 236.0, ..area }, &groups, is_last);
        if let Some((rhat, ess)) = report.parameter(index).rhat.zip(report.parameter(index).ess_bulk) {
            let rhat = if rhat < 100.0 { format!("{rhat:.3}") } else { "over 100".into() };
            let diagnostics = format!("R-hat {rhat}, bulk ESS {ess:.0}");
            canvas.text((area.right(), baseline), &diagnostics, 10.0, Anchor::End);
        }
    }
    let caption = format!(
        "Left: some of the chains, which should wander over the same range without drifting. Right: the ranks of the draws, for the chains in groups of {size}. When the groups agree, every bar is near its line.{note}"
    );
    Some(canvas.finish(grid.width(), grid.height() + BOTTOM_MARGIN - 10.0, "Traces and ranks", caption))
}

/// A step, and the lowest, median and highest log posterior at it.
type Level = (f64, [f64; 3]);

/// Returns the axis of steps.
fn draw_levels(canvas: &mut Canvas, area: Area, levels: &[Level], heading: &str) -> PlotAxis {
    let x = PlotAxis::of_steps(levels.iter().map(|(step, _)| *step));
    // Chains may start unimaginably far down, so the axis goes by the later ones.
    let [low, high] = extent(levels[levels.len() / 2..].iter().flat_map(|(_, level)| *level));
    let [lowest, highest] = extent(levels.iter().flat_map(|(_, level)| *level));
    let y = PlotAxis::linear([lowest.max(low - 5.0 * (high - low)), highest], "log posterior").padded(0.04);
    let panel = Panel { area, x: &x, y: &y };
    let range: Vec<_> = levels.iter().map(|&(step, [low, _, high])| (step, [low, high])).collect();
    canvas.fill(&panel.band(&range), OUTER);
    canvas.stroke(&panel.line(levels.iter().map(|&(step, [_, median, _])| (step, median))), BLUE, 1.3);
    panel.finish(canvas, true);
    area.heading(canvas, heading);
    x
}

pub fn log_posterior(report: &Report) -> Option<Figure> {
    let (sample, sampling) = (report.sample, report.record.findings.sampling.as_ref()?);
    let kept: Vec<Level> =
        sample.steps.iter().copied().zip(quantiles_by_step(&sample.logp.chains, [0.0, 0.5, 1.0])).collect();
    let burn = sampling.burn_trace.iter().map(|&(step, level)| (step as f64, level));
    let (mut all, mut canvas) = (burn.collect::<Vec<Level>>(), Canvas::default());
    let has_burn = !all.is_empty();
    // A long run must not squeeze its burn-in out of sight.
    let early = kept.iter().take_while(|(step, _)| !has_burn || *step <= 3.0 * kept[0].0).count();
    all.extend(kept.iter().take(early.max(2)));
    if all.len() < 2 {
        return None;
    }
    let has_both = has_burn && kept.len() > 1;
    let cells = 1 + usize::from(has_both);
    let grid = PanelGrid { columns: cells, cells, cell: (940.0 / cells as f64, 290.0), margins: MARGINS };
    let mut keys = vec![(Key::Line(BLUE), "median chain"), (Key::Patch(OUTER), "range of all chains")];
    let (area, heading) = (grid.area(0), if has_burn { "burn-in included" } else { "kept draws" });
    let steps = draw_levels(&mut canvas, area, &all, heading);
    if has_both {
        let x = area.left + area.width * steps.share(kept[0].0);
        canvas.stroke(SvgPath::default().line([(x, area.top), (x, area.bottom())]), GREY, 1.2);
        keys.push((Key::Line(GREY), "first kept draw"));
        draw_levels(&mut canvas, grid.area(1), &kept, "kept draws");
    }
    canvas.legend(LEFT_MARGIN, &keys);
    let caption = "The log posterior should be level wherever draws are kept. A rise there means that burn-in was too short, and a low edge that stays low is a stuck chain. The earliest steps may lie below the axis.";
    Some(canvas.finish(grid.width(), grid.height(), "Log posterior by step", caption.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_are_even_for_tied_chains_and_lopsided_for_parted_ones() {
        let tied = Array2::from_shape_fn((1, 2000), |(_, draw)| (draw % 2) as f64);
        let counts = rank_counts(&[tied.view(), tied.view()]);
        assert!(counts.iter().flatten().all(|count| (count - 1.0).abs() < 0.1));
        let above = &tied + 5.0;
        assert_eq!(rank_counts(&[tied.view(), above.view()])[0][RANK_BINS / 2..], [0.0; RANK_BINS / 2]);
    }
}
