//! A user's solver in the comparison.

use jetmin_bench::{Comparison, Level, Set, Solver, Task};

struct Named(&'static str);

impl Solver for Named {
    fn name(&self) -> String {
        self.0.into()
    }

    fn supports(&self, _: Level, _: bool) -> bool {
        true
    }

    /// Finds the minimiser of `linear_full_rank` at its third distinct point.
    fn solve(&self, task: &Task) {
        for x in [1.0, 0.0, 0.0, -1.0] {
            let _ = task.value(&[x; 10]);
        }
    }
}

#[test]
fn its_count_is_metered_and_its_name_stays_plain_text() {
    let directory = tempfile::tempdir().unwrap();
    let comparison = |name| {
        let comparison = Comparison::new(directory.path()).solver(Named(name));
        comparison
            .sets(&[Set::Standard])
            .levels(&[Level::Gradients])
            .problems(&["linear_full_rank"])
    };
    comparison("=SUM(1,\"2\")\n<script>&").evaluations().unwrap();
    let mut reader = csv::Reader::from_path(directory.path().join("evaluations.csv")).unwrap();
    let row = reader.records().map(Result::unwrap).find(|row| row[5].contains("SUM")).unwrap();
    assert_eq!((&row[5], &row[6]), ("'=SUM(1,\"2\") <script>&", "3"));
    for plot in ["performance-profiles", "data-profiles", "convergence"] {
        let svg =
            std::fs::read_to_string(directory.path().join(plot).with_extension("svg")).unwrap();
        assert!(svg.contains("&lt;script&gt;&amp;") && !svg.contains("<script>"));
    }
    assert!(comparison("jetmin").evaluations().is_err());
}
