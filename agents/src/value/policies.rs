//! The policies that value learning offers.

use super::Values;
use crate::choices::{given_or, record};
use crate::neural::forecast::Examples;
use crate::playoff::Entrant;
use psr_gym_core::{Log, Result};
use psr_gym_planning::ModelPolicy;
use psr_gym_planning::network::{Forecaster, ValueNetwork, ValuePolicy};
use std::sync::Arc;

impl Values {
    /// The policy of the leading head, which cannot forecast.
    pub fn leading_policy(&self) -> ValuePolicy {
        ValuePolicy::new(self.network.clone(), self.standings.leader(), None)
    }

    pub fn leader(&self) -> Entrant {
        self.entrant("values", self.leading_policy())
    }

    /// In the mean network of late training, the leader and the other heads that may be as good.
    /// Then the best of the earlier policies. All can forecast.
    pub fn finalists(&mut self) -> Result<Vec<Entrant>> {
        let forecaster = self.forecaster()?.map(Arc::new);
        let entrant = |name: &str, network: &Arc<ValueNetwork>, head: usize| {
            self.entrant(name, ValuePolicy::new(network.clone(), head, forecaster.clone()))
        };
        let network = self.average.network().map_or_else(|| self.network.clone(), |mean| Arc::new(mean.clone()));
        let mut finalists = vec![entrant("values", &network, self.standings.leader())];
        for head in self.standings.close_rivals() {
            let name = format!("values with discount {:.3}", self.network.heads[head].discount);
            finalists.push(entrant(&name, &network, head));
        }
        let earlier = self.snapshot.iter().filter(|(_, earned)| self.standings.has_fallen_from(*earned));
        finalists.extend(earlier.map(|(policy, _)| entrant("earlier values", &policy.network, policy.head)));
        Ok(finalists)
    }

    fn entrant(&self, name: &str, mut policy: ValuePolicy) -> Entrant {
        let mut log = Log::default();
        self.choices.replay(&mut log);
        let reason = match (self.options.planning_discount, &policy.network.behaviour) {
            (Some(_), _) => "as given",
            (None, Some(_)) => "the problem's own",
            (None, None) => "of those learned, it did best in training episodes",
        };
        record(&mut log, "planning_discount", policy.network.heads[policy.head].discount, reason);

        // Training has not shown what to do after the last step of its longest episode.
        let problem = self.replay.datasets[0].problem();
        let automatic = match (problem.observations.names(), policy.network.heads[0].discount) {
            (Some(_), _) => (false, "the features lose nothing of the observations"),
            (None, 0.0) => (true, "in an episode that outlasts those of training, since the state is only approximate"),
            (None, _) => (false, "it needs the head with no horizon"),
        };
        policy.break_loops = given_or(None, "break_loops", automatic, &mut log);
        Entrant::new(name, ModelPolicy::of_values(problem.clone(), policy), log)
    }

    pub(super) fn keep_if_best(&mut self) {
        let Some((earned, _)) = self.standings.estimate(self.standings.leader()) else { return };
        if self.snapshot.as_ref().is_none_or(|(_, best)| earned >= *best) {
            self.snapshot = Some((self.leading_policy(), earned));
        }
    }

    /// Learns to forecast from the inputs of the present network.
    fn forecaster(&mut self) -> Result<Option<Forecaster>> {
        let mut examples = Examples::new(self.replay.datasets[0].problem());
        let mut pieces = self.replay.spread(examples.capacity(self.senses.state.input_width()));
        // The last examples are held out, so they should be from all over the data.
        pieces.sort_by_key(|piece| piece.stretch % 8);
        self.senses.visit(&pieces, |row, step| {
            if !step.terminated {
                examples.add(row, step.action, step.observation);
            }
        });
        examples.fit(&mut self.rng)
    }
}
