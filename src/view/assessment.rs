//! What the log that a policy was fitted to says of it.

use super::terms;
use crate::pages::{Table, escape_html, folded, list};
use psr_gym_core::Problem;
use psr_gym_planning::policy::{Assessment, Verdict};

pub fn section(assessment: &Assessment, problem: &Problem) -> String {
    let (class, verdict) = match assessment.verdict {
        Verdict::Better => ("better", "This policy is better than the one that wrote its log."),
        Verdict::Worse => ("worse", "This policy is worse than the one that wrote its log."),
        _ => ("unknown", "The log does not show whether this policy is better than the one that wrote it."),
    };
    let mut table = Table::new(&["", &format!("expected discounted {}", terms::reward(problem))], 2);
    let rows = [("The log's policy", assessment.log), ("This policy", assessment.policy), ("Gain", assessment.gain)];
    table.rows = rows.into_iter().map(|(name, estimate)| vec![name.to_owned(), estimate.to_string()]).collect();

    let verdict = format!("<p class=\"verdict {class}\">{}</p>\n", escape_html(verdict));
    verdict + &table.html() + &folded("What this rests on", &list("notes", &assessment.basis))
}
