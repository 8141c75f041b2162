//! A store may hold files of the user's, under any name, and none is ever lost.

use crate::case::Case;

fn line() -> Case {
    Case::kept("hash-labels")
}

#[test]
fn a_new_run_is_refused_before_it_could_replace_a_file_that_it_did_not_write() {
    let case = line();
    let names = [
        "summary.json",
        "posterior.nc",
        "checkpoint.h5",
        "report.html",
        "m.par",
        "m.mon",
        "theory-1.csv",
        "segments/0-000000.h5",
    ];
    for (number, name) in names.iter().enumerate() {
        std::fs::create_dir_all(case.path(&format!("s{number}/segments"))).unwrap();
        let path = format!("s{number}/{name}");
        case.write(&path, "mine");
        for options in ["", "--overwrite"] {
            case.run(&format!("fitmpi m.toml --store=s{number} {options}"))
                .exits(2)
                .says(name)
                .says("did not write");
            assert_eq!(case.read(&path), "mine");
        }
    }
}

#[test]
fn files_that_a_run_does_not_need_stay_where_they_are() {
    let case = line();
    std::fs::create_dir_all(case.path("m.fit/segments")).unwrap();
    let names =
        ["progress.json", "posterior.nc", "notes.txt", "segments/1.h5"].map(|name| format!("m.fit/{name}"));
    for name in &names {
        case.write(name, "mine");
    }
    for options in ["", "--overwrite", "--seed=2"] {
        case.run(&format!("fitmpi m.toml --fit=lm {options}")).exits(0);
        assert!(names.iter().all(|name| case.read(name) == "mine"), "{options}");
    }
}

#[test]
fn a_result_that_the_user_has_changed_is_kept() {
    let case = line();
    case.run("fitmpi m.toml --seed=1").exits(0);
    for (number, command) in
        (1..).zip(["fitmpi m.toml --ess=9000", "fitmpi m.toml --overwrite", "fitmpi report m.fit"])
    {
        case.write("m.fit/m-model.svg", command);
        case.run(command).exits(0).says(&format!("m-model.kept-{number}.svg"));
        assert_eq!(case.read(&format!("m.fit/m-model.kept-{number}.svg")), command);
        assert!(case.read("m.fit/m-model.svg").contains("<svg"));
    }
    case.write("m.fit/m-draws.csv", "mine").run("fitmpi export m.fit --format csv").exits(0);
    assert_eq!(case.read("m.fit/m-draws.kept-1.csv"), "mine");
    assert!(!case.run("fitmpi m.toml --overwrite").exits(0).err.contains("kept"));
    assert!(!case.path("m.fit/m-draws.csv").exists());
}

#[test]
fn results_of_the_first_release_are_known_by_their_names() {
    let case = line();
    case.run("fitmpi m.toml --seed=1 --no-plots").exits(0);
    std::fs::remove_file(case.path("m.fit/.checksums")).unwrap();
    assert!(!case.run("fitmpi m.toml --overwrite --fit=lm").exits(0).err.contains("kept"));
    assert!(!case.path("m.fit/posterior.nc").exists());

    // It listed a file before it wrote it, so the name may since have been taken.
    case.run("fitmpi m.toml --overwrite --seed=1 --no-plots").exits(0);
    std::fs::remove_file(case.path("m.fit/.checksums")).unwrap();
    case.write("m.fit/posterior.nc", "mine").run("fitmpi m.toml --overwrite --fit=lm").exits(0);
    assert!(
        case.path("m.fit")
            .read_dir()
            .unwrap()
            .flatten()
            .any(|file| { std::fs::read(file.path()).is_ok_and(|bytes| bytes == b"mine") })
    );
}
