use super::arguments::*; use psr_gym_core::*;
pub fn collect(_: &Collect, _: &Registry) -> Result<()> { Ok(()) }
pub fn fit(_: &Fit, _: &Registry) -> Result<()> { Ok(()) }
pub fn eval(_: &Eval, _: &Registry) -> Result<()> { Ok(()) }
pub fn predict(_: &Predict) -> Result<()> { Ok(()) }
