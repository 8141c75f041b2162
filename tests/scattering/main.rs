//! Small-angle scattering, through the real program. The Python files here compare it with sasmodels.

#[allow(dead_code)]
#[path = "../program/case.rs"]
mod case;

mod fits;
mod mistakes;
mod peers;
mod readers;
mod reference;

use case::Case;

impl Case {
    /// A model with these parameters, and one experiment with these keys.
    fn scattering(parameters: &str, experiment: &str) -> Case {
        Case::new(&format!("[parameters]\n{parameters}\n[[experiment]]\n{experiment}"))
    }

    /// One column of the first experiment's theory file.
    #[track_caller]
    fn column(&self, name: &str) -> Vec<f64> {
        let text = self.read("m.fit/theory-1.csv");
        let mut rows = text.lines().map(|line| line.split(','));
        let place = rows.next().unwrap().position(|heading| heading == name);
        let place = place.unwrap_or_else(|| panic!("no column {name} in\n{text}"));
        rows.map(|mut row| row.nth(place).unwrap().parse().unwrap()).collect()
    }

    fn preview(&self) -> case::Run {
        self.run("fitmpi m.toml --preview --no-plots --parallel=1")
    }
}
