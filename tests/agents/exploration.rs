//! Finding a reward that random actions do not.

use super::*;

#[test]
fn seeking_novelty_opens_a_lock_that_noise_does_not() {
    for (id, options, steps) in [("tpsr-em", "", 10_000), ("psr-q", "hidden = 48\n", 30_000)] {
        let [seeking, noisy] = ["", "novelty = false"].map(|novelty| {
            let (mut policy, _) = train(id, &format!("{options}{novelty}"), &mut toys::lock(), steps);
            toys::lock().total(policy.as_mut())
        });
        assert_eq!((seeking, noisy), (1.0, 0.0), "{id}");
    }
}
