use psr_gym_core::*;
pub fn png(_: &Image) -> Vec<u8> { vec![] }
pub fn draw(_: &mut dyn Environment, _: &mut dyn Policy, _: crate::evaluation::Trials, _: &crate::Metrics) -> Result<Vec<(&'static str, Image)>> { Ok(vec![]) }
