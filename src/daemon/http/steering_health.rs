//! The status page's lines on what steering has gained, and on what holds it back.

use crate::daemon::steering::SteeringFigures;
use crate::report::HealthLine;

pub(super) fn health_lines(steering: &SteeringFigures) -> Vec<HealthLine> {
    let health_line =
        |name, is_problem, text: &str| HealthLine { name, is_problem, text: text.to_owned() };
    let gain = steering.gain_in_words().map(|text| health_line("Steering", false, &text));
    let alerts = steering.alerts.iter().map(|alert| health_line("Alert", true, alert.text));
    let problems =
        steering.inventory.problems.iter().map(|it| health_line("swap.state", false, it));
    gain.into_iter().chain(alerts).chain(problems).collect()
}
