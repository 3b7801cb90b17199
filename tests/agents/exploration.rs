//! Finding a reward that random actions do not.

use super::*;

#[test]
fn seeking_novelty_opens_a_lock_that_noise_seldom_does() {
    for (id, options, steps) in [("tpsr-em", "", 10_000), ("psr-q", "hidden = 48\n", 30_000)] {
        let [seeking, noisy] = ["", "novelty = false"].map(|novelty| {
            let opened = |seed: u64| {
                let (mut policy, _) = train_on_seed(seed, id, &format!("{options}{novelty}"), &mut toys::lock(), steps);
                toys::lock().total(policy.as_mut())
            };
            (0..3).map(opened).sum::<f64>()
        });
        // Noise can be lucky.
        assert!(seeking == 3.0 && noisy <= 1.0, "{id}: {seeking} and {noisy} of 3");
    }
}

#[test]
fn a_rare_reward_is_pursued_in_training_but_hope_does_not_reach_the_final_plan() {
    let [hopeful, sober] = ["", "hope = false"].map(|options| {
        toys::TICKETS.set(0);
        let (mut policy, report) = train("tpsr-em", options, &mut toys::lottery(), 40_000);
        let tickets = toys::TICKETS.get();
        assert_eq!(report.choices.contains_key("hope"), options.is_empty());
        // Buying at every step loses 19.9.
        assert!(toys::lottery().total(policy.as_mut()) > -0.5, "{options}");
        tickets
    });
    // The first round has 8,000 steps. With its noise, a plan that buys takes 90% of the tickets, and one that does not 10%.
    // So hope adds 6,400, less a sixth for each attempt whose plan does not buy.
    assert!((4_000..6_800).contains(&(hopeful - sober)), "{hopeful} and {sober}");
}

#[test]
fn a_reward_that_hope_never_finds_again_gives_seeking_a_turn() {
    let (mut policy, report) = train("tpsr-em", "rounds = 3", &mut toys::fluke(), 10_000);
    assert!(report.choices["novelty_reason"].contains("never earned it"), "{:?}", report.choices);
    assert_eq!(toys::fluke().total(policy.as_mut()), 0.0);
}
