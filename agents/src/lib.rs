//! The agents of psr-gym, and the learners and planners that they are made of. This is the only
//! crate that uses libtorch.

mod agents;
mod em;
mod encoding;
mod model;
pub mod planning;
mod policy;
mod simd;
pub mod spectral;
mod tensor;
#[doc(hidden)]
pub mod timings;
mod validation;

pub use agents::register;
pub use policy::ModelPolicy;

pub(crate) fn knob(name: &'static str, default: f64) -> f64 {
    static KNOBS: std::sync::LazyLock<Vec<(String, f64)>> = std::sync::LazyLock::new(|| {
        std::env::vars().filter_map(|(k, v)| Some((k.strip_prefix("K_")?.to_owned(), v.parse().ok()?))).collect()
    });
    KNOBS.iter().find(|k| k.0 == name).map_or(default, |k| k.1)
}
