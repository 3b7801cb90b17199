pub fn render(_: &super::Summary) -> psr_gym_core::Result<String> { Ok(String::new()) }
