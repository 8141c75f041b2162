//! A checkpoint: the state at a step boundary, and a journal of the calls finished since.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::draws::{Draws, SEGMENTS, SegmentLayout};
use super::manifest::Manifest;
use super::record::RunRecord;
use super::{atomic, hdf};
use crate::error::{Error, OnFile, Result};
use crate::infer::{Reply, Task};

pub const NEWEST: &str = "checkpoint.h5";
pub const OLDER: &str = "checkpoint-previous.h5";
pub const DAMAGED: &str = "checkpoint-damaged.h5";
const FORMAT_VERSION: u32 = 1;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct JournalEntry {
    pub task: Task,
    /// A replayed call must ask for these very bits.
    pub x: Vec<f64>,
    pub reply: Reply,
    /// The call's time, if it has yet to be counted as used.
    pub seconds: f64,
}

#[derive(Clone)]
pub struct Snapshot {
    pub record: RunRecord,
    pub state: Vec<u8>,
    pub draws: Draws,
}

pub struct Checkpoint {
    pub snapshot: Snapshot,
    pub journal: Vec<JournalEntry>,
    /// What was wrong with the newest checkpoint, if this is the one before.
    pub damage: Option<String>,
}

enum Unreadable {
    Damaged(String),
    Newer(u32),
    /// The system would not give us its bytes, which says nothing of what they are.
    Withheld(Error),
}

impl Snapshot {
    /// Writes the checkpoint, and keeps the one before.
    pub(super) fn write(&self, store: &Path, journal: &[&JournalEntry]) -> Result<()> {
        // Segments must be on the disk before the checkpoint that names them.
        self.draws.writer.finish()?;
        let (newest, older) = (store.join(NEWEST), store.join(OLDER));
        let image = hdf::image(|file| {
            hdf::set_attribute(file, "format_version", &FORMAT_VERSION)?;
            let packed = [
                ("record", rmp_serde::to_vec_named(&self.record)),
                ("layout", rmp_serde::to_vec_named(&self.draws.layout)),
                ("journal", rmp_serde::to_vec(journal)),
            ];
            for (name, bytes) in packed {
                hdf::write_checked(file, name, &bytes.map_err(|cause| cause.to_string())?)?;
            }
            hdf::write_checked(file, "state", &self.state)?;
            hdf::write_checked(
                file,
                "draws",
                self.draws.open.as_slice().expect("draws are added along the first axis"),
            )
        });
        let image = image.on_file("build", &newest)?;
        let _cleanup =
            [atomic::prepare(&newest, |file| file.write_all(&image))?, atomic::Cleanup(older.clone())];
        if newest.exists() {
            // A second name leaves no instant without a newest checkpoint. Not every disk has links.
            std::fs::remove_file(atomic::partial(&older)).ok();
            let source = std::fs::hard_link(&newest, atomic::partial(&older))
                .map_or(newest.clone(), |()| atomic::partial(&older));
            std::fs::rename(source, &older).on_file("write", &older)?;
        }
        atomic::publish(&newest)
    }
}

fn unpack<T: DeserializeOwned>(file: &hdf5::File, name: &str) -> hdf5::Result<T> {
    rmp_serde::from_slice(&hdf::read_checked(file, name)?)
        .map_err(|cause| format!("`{name}`: {cause}").into())
}

fn read(store: &Path, name: &str) -> Result<Checkpoint, Unreadable> {
    let damaged =
        |cause: hdf5::Error| Unreadable::Damaged(format!("{}: {cause}", store.join(name).display()));
    let file = hdf::open(&store.join(name)).map_err(|cause| match std::fs::File::open(store.join(name)) {
        Err(refusal) if refusal.kind() != std::io::ErrorKind::NotFound => {
            Unreadable::Withheld(Error::Run(format!("cannot read {}: {refusal}", store.join(name).display())))
        }
        _ => damaged(cause),
    })?;
    match file.attr("format_version").and_then(|version| version.read_scalar()).map_err(damaged)? {
        FORMAT_VERSION => {}
        version => return Err(Unreadable::Newer(version)),
    }
    let content = || {
        let (layout, open): (SegmentLayout, Vec<f64>) =
            (unpack(&file, "layout")?, hdf::read_checked(&file, "draws")?);
        let shape = (open.len() / (layout.chains * layout.columns).max(1), layout.chains, layout.columns);
        let draws = Draws {
            writer: Default::default(),
            folder: store.join(SEGMENTS),
            layout,
            open: ndarray::Array3::from_shape_vec(shape, open)?,
        };
        let snapshot =
            Snapshot { record: unpack(&file, "record")?, state: hdf::read_checked(&file, "state")?, draws };
        Ok(Checkpoint { snapshot, journal: unpack(&file, "journal")?, damage: None })
    };
    content().map_err(damaged)
}

/// Those files in the store that are named like checkpoints or segments.
pub(super) fn run_files(store: &Path) -> Vec<String> {
    let is_segment = |name: &String| {
        let numbers =
            name.trim_end_matches(atomic::PARTIAL).strip_suffix(".h5").and_then(|stem| stem.split_once('-'));
        numbers.is_some_and(|(round, number)| {
            round.parse::<u32>().is_ok() && number.len() >= 6 && number.parse::<u64>().is_ok()
        })
    };
    let listing = std::fs::read_dir(store.join(SEGMENTS)).into_iter().flatten().flatten();
    let segments = listing.filter_map(|entry| entry.file_name().into_string().ok()).filter(is_segment);
    let checkpoints =
        [DAMAGED, OLDER, NEWEST].into_iter().filter(|name| store.join(name).symlink_metadata().is_ok());
    segments.map(|name| format!("{SEGMENTS}/{name}")).chain(checkpoints.map(String::from)).collect()
}

/// Whether one of the `run_files` is ours: by its content or, if that is damaged, by the company it keeps.
pub(super) fn is_ours(store: &Path, name: &str) -> bool {
    let content = |name: &str| {
        let members = hdf::open(&store.join(name)).and_then(|file| file.member_names()).ok()?;
        Some(members.iter().any(|member| ["journal", "column_crc32"].contains(&member.as_str())))
    };
    let is_beside_ours = || [NEWEST, OLDER].into_iter().any(|name| content(name) == Some(true));
    content(name).unwrap_or_else(|| Manifest::read(store).shows_a_run() || is_beside_ours())
}

impl Checkpoint {
    /// The newest checkpoint that can be read. None means that no run was ever begun here.
    pub fn load(store: &Path) -> Result<Option<Checkpoint>> {
        let has = |name: &&str| !matches!(store.join(name).symlink_metadata(), Err(cause) if cause.kind() == std::io::ErrorKind::NotFound);
        let mut damage = Vec::new();
        for name in [NEWEST, OLDER] {
            match has(&name).then(|| read(store, name)) {
                Some(Ok(checkpoint)) => return Ok(Some(Checkpoint { damage: damage.pop(), ..checkpoint })),
                Some(Err(Unreadable::Newer(version))) => {
                    return Err(Error::Input(format!(
                        "{} has store format {version}, which needs a newer fitmpi",
                        store.display()
                    )));
                }
                Some(Err(Unreadable::Withheld(error))) => return Err(error),
                Some(Err(Unreadable::Damaged(cause))) => damage.push(cause),
                None => damage.push(format!("{} is missing", store.join(name).display())),
            }
        }
        let manifest = Manifest::read(store);
        let has_results =
            ["posterior.nc", "summary.json"].iter().any(|name| has(name) && manifest.lists(name));
        if !(has_results || run_files(store).iter().any(|name| is_ours(store, name))) {
            return Ok(None);
        }
        Err(Error::Run(format!(
            "{} holds a run whose checkpoints are damaged or missing:\n  {}\nNothing was changed. Restore a checkpoint, choose another --store, or start afresh with --overwrite.",
            store.display(),
            damage.join("\n  ")
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::infer::DrawStore;
    use crate::math::random::{Purpose, Random};

    fn example(store: &Path, seed: u64) -> (Snapshot, JournalEntry) {
        let mut random = Random::at(seed, Purpose::Start, &[]);
        let mut draws = Draws::new(store, 2, 3);
        draws
            .keep(
                ndarray::aview1(&[
                    f64::NAN,
                    f64::NEG_INFINITY,
                    -0.0,
                    5e-324,
                    random.normal(),
                    random.normal(),
                ])
                .into_shape_with_order((2, 3))
                .unwrap(),
            )
            .unwrap();
        let entry = JournalEntry {
            task: Task::Score,
            x: random.normals(4),
            reply: Reply::rejected(Some("no".into())),
            seconds: 0.0,
        };
        (
            Snapshot {
                record: RunRecord { seed, ..RunRecord::default() },
                state: vec![seed as u8; 300],
                draws,
            },
            entry,
        )
    }

    #[test]
    fn whatever_byte_is_damaged_a_whole_checkpoint_comes_back() {
        let folder = tempfile::tempdir().unwrap();
        let (store, bits) =
            (folder.path(), |values: &[f64]| values.iter().map(|value| value.to_bits()).collect::<Vec<_>>());
        assert!(Checkpoint::load(store).unwrap().is_none());
        for seed in [1, 2] {
            let (snapshot, entry) = example(store, seed);
            snapshot.write(store, &[&entry]).unwrap();
        }
        let whole = std::fs::read(store.join(NEWEST)).unwrap();
        let mut fallbacks = 0;
        for at in (0..whole.len()).step_by(3) {
            let mut bytes = whole.clone();
            bytes[at] ^= 0x21;
            std::fs::write(store.join(NEWEST), if at % 50 == 0 { &whole[..at] } else { &bytes }).unwrap();
            let loaded = Checkpoint::load(store).unwrap().unwrap();
            let (snapshot, entry) = example(store, if loaded.damage.is_some() { 1 } else { 2 });
            assert_eq!(
                (loaded.snapshot.record.seed, &loaded.snapshot.state),
                (snapshot.record.seed, &snapshot.state)
            );
            assert_eq!(loaded.snapshot.draws.open.mapv(f64::to_bits), snapshot.draws.open.mapv(f64::to_bits));
            assert_eq!(
                (bits(&loaded.journal[0].x), loaded.journal[0].reply.score),
                (bits(&entry.x), entry.reply.score)
            );
            fallbacks += usize::from(loaded.damage.is_some());
        }
        assert!(fallbacks > 100);
        [NEWEST, OLDER].iter().for_each(|name| std::fs::write(store.join(name), b"").unwrap());
        Manifest::add_name(store, "m.mon").unwrap();
        assert!(Checkpoint::load(store).is_err());
    }
}
