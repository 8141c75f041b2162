//! The choices that `scripts/run.sh` makes, with stand-ins for every program that it might start.

use crate::case::{Case, ROOT, Run};

const NOTES_ITS_CALL: &str = "echo \"ran ${0##*/} $*\"";
const TOOLS: [&str; 6] = ["cc", "pkg-config", "mpicc", "mpirun", "cargo", "apt-get"];

/// Runs the script as this user, on a machine with only `TOOLS` less those that are `absent`.
fn run(user: u32, absent: &[&str], sudo: Option<&str>) -> Run {
    let case = Case::new("");
    std::fs::create_dir(case.path("bin")).unwrap();
    let user = format!("echo {user}");
    let present = TOOLS.into_iter().filter(|tool| !absent.contains(tool)).map(|tool| (tool, NOTES_ITS_CALL));
    let others =
        [("id", &*user), ("rustc", "echo rustc 1.89.0")].into_iter().chain(sudo.map(|body| ("sudo", body)));
    for (name, body) in present.chain(others) {
        case.write(&format!("{name}.stub"), format!("#!/bin/sh\n{body}\n"));
    }
    let lay_out = r#"for stub in *.stub; do install "$stub" "bin/${stub%.stub}"; done
                     for tool in bash env dirname cat cut true; do ln -s "$(type -P $tool)" bin; done
                     env -i HOME="$PWD" PATH="$PWD/bin" LIBCLANG_PATH=/ "$0/scripts/run.sh" --seed=1"#;
    case.run(&shlex::try_join(["bash", "-c", lay_out, ROOT]).unwrap())
}

#[test]
fn with_everything_at_hand_it_builds_and_fits_without_root() {
    let run = run(1000, &[], None).exits(0).says("ran cargo build --release --locked");
    assert!(
        !run.says("ran mpirun -n 2 target/release/fitmpi examples/peaks/peaks.toml --seed=1")
            .out
            .contains("apt-get")
    );
}

#[test]
fn it_installs_only_what_is_missing() {
    for (user, sudo) in [(0, None), (1000, Some("exec \"$@\""))] {
        run(user, &["mpicc"], sudo)
            .exits(0)
            .says("--no-install-recommends libopenmpi-dev openmpi-bin\n")
            .says("ran cargo");
    }
}

#[test]
fn without_root_it_names_what_to_ask_for_and_builds_nothing() {
    for (user, absent, sudo) in [(1000, "", None), (1000, "", Some("exit 1")), (0, "apt-get", None)] {
        let run = run(user, &["mpicc", "cc", absent], sudo).exits(1);
        assert_eq!(run.says("    build-essential libopenmpi-dev openmpi-bin\n").says("module load").out, "");
    }
}
