//! Runs the snippets of the README and the docs as doctests.

macro_rules! pages {
    ($($name:ident: $path:literal,)*) => {$(
        #[doc = include_str!(concat!("../../", $path))]
        mod $name {}
    )*};
}

pages! {
    readme: "README.md",
    choosing: "docs/choosing.md",
    constraints: "docs/constraints.md",
    extending: "docs/extending.md",
    fitting: "docs/fitting.md",
    long_runs: "docs/long-runs.md",
    migrating: "docs/migrating.md",
    scale: "docs/scale.md",
    statuses: "docs/statuses.md",
    tutorial: "docs/tutorial.md",
}
