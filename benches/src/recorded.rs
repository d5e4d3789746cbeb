//! What is on record: other solvers' evaluations, and the least values that they found.

use crate::{Level, Set};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::sync::LazyLock;

#[derive(Deserialize)]
pub(crate) struct PeerCount {
    start: Set,
    level: Level,
    pub peer: String,
    problem: String,
    /// `None` if it did not arrive.
    pub evaluations: Option<usize>,
}

#[derive(Deserialize)]
struct Least {
    start: Set,
    problem: String,
    value: f64,
}

static COUNTS: LazyLock<Vec<PeerCount>> = LazyLock::new(|| rows(include_str!("../data/peers.csv")));
static LEAST: LazyLock<Vec<Least>> = LazyLock::new(|| rows(include_str!("../data/least.csv")));

pub(crate) fn rows<T: DeserializeOwned>(text: &str) -> Vec<T> {
    let rows = csv::Reader::from_reader(text.as_bytes()).into_deserialize();
    rows.collect::<Result<_, _>>().expect("the recorded figures parse")
}

pub(crate) fn counts(set: Set, problem: &str, level: Level) -> impl Iterator<Item = &PeerCount> {
    COUNTS
        .iter()
        .filter(move |row| row.start == set && row.level == level && row.problem == problem)
}

pub(crate) fn least_value(set: Set, problem: &str) -> Option<f64> {
    LEAST.iter().find(|row| row.start == set && row.problem == problem).map(|row| row.value)
}

pub(crate) fn names<'a>() -> impl Iterator<Item = &'a str> {
    COUNTS.iter().map(|row| &*row.peer)
}
