//! The native part of the Python package. It carries calls and results across, and decides nothing.

mod callback;
mod dialogue;
mod inquiry;
mod job;
mod outcome;
mod run;
mod trouble;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<dialogue::Dialogue>()?;
    module.add_class::<inquiry::Inquiry>()?;
    module.add_class::<outcome::SparseErrors>()?;
    module.add_class::<outcome::Outcome>()?;
    module.add_function(wrap_pyfunction!(run::minimize, module)?)?;
    module.add_function(wrap_pyfunction!(run::fit, module)?)
}
