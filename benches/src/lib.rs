//! x
#![allow(dead_code)]
mod counts;
mod solvers;
mod suite;
mod task;
pub use solvers::Solver;
pub use suite::Set;
pub use task::{Done, Level, Task};

/// TEMP
pub fn tune() {
    use counts::*;
    std::panic::set_hook(Box::new(|i| if format!("{i}").contains("jetmin-") {eprintln!("{i}")}));
    let args: Vec<String> = std::env::args().collect();
    let level = match &*args[1] { "h" => Level::Hessians, "g" => Level::Gradients, _ => Level::Values };
    let sets: Vec<Set> = if args[1] == "n" { Set::ALL[6..].to_vec() } else { Set::ALL[..6].to_vec() };
    let cases: Vec<_> = sets.iter().flat_map(|s| s.cases()).filter(|c| !c.held_out).collect();
    let cache = format!("/tmp/peers_{}.csv", args[1]);
    if !std::path::Path::new(&cache).exists() {
        let peers = solvers::peers(); let ours = solvers::Jetmin::default();
        let mut all: Vec<&dyn Solver> = peers.iter().map(|p| &**p).collect(); all.push(&ours);
        let counts = count_all(&all, &cases, &[level], || ());
        let mut w = csv::Writer::from_path(&cache).unwrap(); let mut r = csv::Writer::from_path(cache.clone() + "r").unwrap();
        for c in &counts { if c.solver != "jetmin" { w.serialize(c).unwrap(); } else { r.serialize((c.set, &c.problem, lowest(Group::new(&counts, |_| true).on(c).flat_map(|o| &o.values)))).unwrap(); } }
    }
    let mut counts: Vec<Count> = csv::Reader::from_path(&cache).unwrap().into_deserialize().map(|r| r.unwrap()).collect();
    let refs: Vec<(Set, String, f64)> = csv::ReaderBuilder::new().has_headers(false).from_path(cache + "r").unwrap().into_deserialize().map(|r| r.unwrap()).collect();
    let mut ours = count_all(&[&solvers::Jetmin::default()], &cases, &[level], || ()); ours.retain(|c| c.solver == "jetmin");
    for c in &mut ours { if level == Level::Values && !c.set.is_recorded() { let r = refs.iter().find(|r| r.0 == c.set && r.1 == c.problem).unwrap().2; c.evaluations = first_below(&c.values, target(c.values[0], r, 1e-4)); } }
    let score = geometric_mean(ours.iter().map(|c| c.evaluations.unwrap_or(2 * level.budget(c.n)) as f64));
    let fails = ours.iter().filter(|c| c.evaluations.is_none()).count();
    counts.extend(ours);
    print!("score {score:.2} fails {fails} |");
    for set in sets {
        let g = Group::new(&counts, |c| c.set == set);
        let names: Vec<_> = g.solvers().into_iter().filter(|s| *s != "jetmin" && (!set.is_recorded() || !s.contains(' '))).collect();
        let best = names.iter().map(|s| g.solved(s)).max().unwrap();
        let worst = names.iter().filter(|s| level != Level::Hessians || !set.is_recorded() || s.contains("arc")).filter(|s| !s.contains("nelder")).map(|s| g.ratio("jetmin", s)).fold(0.0, f64::max);
        print!(" {} {worst:.3} {}/{best} |", &set.to_string()[..3], g.solved("jetmin"));
        if args.len() > 2 { println!(); for s in &names { print!(" [{s} {:.2} {}]", g.ratio("jetmin", s), g.solved(s)); } println!();
            for c in g.of("jetmin") { let b = g.on(c).filter(|o| o.solver != "jetmin").filter_map(|o| o.evaluations).min(); if c.evaluations.is_none() || b.is_some_and(|b| c.evaluations.unwrap() as f64 > 1.4 * b as f64) { print!(" {}:{}({})/{}", c.problem, c.evaluations.unwrap_or(0), c.values.len(), b.unwrap_or(0)); } } println!(); }
    }
    println!();
}
