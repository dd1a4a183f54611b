//! The status page's lines on what steering has gained, and on what holds it back.

use crate::daemon::steering::SteeringFigures;
use crate::report::Vital;

pub(super) fn vitals(steering: &SteeringFigures) -> Vec<Vital> {
    let vital = |name, is_problem, text: &str| Vital { name, is_problem, text: text.to_owned() };
    let gain = steering.gain_in_words().map(|text| vital("Steering", false, &text));
    let alerts = steering.alerts.iter().map(|alert| vital("Alert", true, alert.text));
    let problems = steering.inventory.problems.iter().map(|it| vital("swap.state", false, it));
    gain.into_iter().chain(alerts).chain(problems).collect()
}
