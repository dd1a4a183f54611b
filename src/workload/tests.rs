use std::collections::HashMap;

use super::fit::{Fitter, Method};
use super::*;
use crate::cache::request::Request;
use crate::engine::testing::{batch, script};
use crate::squid::log::simulated::SimulatedSquid;

fn draws(model: &TrafficModel, seed: u64, requests: usize) -> Vec<Draw> {
    Generator::new(model, seed).unwrap().take(requests).collect()
}

fn fit(method: Method, requests: &[Request]) -> Option<TrafficModel> {
    let mut fitter = Fitter::new(method, None);
    fitter.feed(&batch(requests));
    fitter.model()
}

fn refit(method: Method, model: &TrafficModel, requests: usize) -> TrafficModel {
    fit(method, &draws(model, 1, requests).iter().map(Draw::request).collect::<Vec<_>>()).unwrap()
}

fn table_4(beta: f64) -> Parameters {
    Parameters { objects: 10_000, zipf: 0.5, beta, ..Parameters::default() }
}

#[test]
fn a_fit_recovers_beta_and_the_history() {
    for beta in [0.5, 0.75, 0.95] {
        let fitted = refit(Method::Paper, &table_4(beta).model().unwrap(), 400_000);
        assert!((fitted.beta() - beta).abs() < 0.01, "{beta} came back as {}", fitted.beta());
        assert!((100..=110).contains(&fitted.alphas.len()), "h is {}", fitted.alphas.len());
    }
    assert!(refit(Method::Paper, &table_4(1.0).model().unwrap(), 400_000).beta() > 0.99);
}

#[test]
fn one_timers_come_once_and_leave_beta_as_it_is() {
    let model = Parameters { one_timer_share: 0.3, ..table_4(0.7) }.model().unwrap();
    let mut sizes = HashMap::new();
    for draw in draws(&model, 1, 50_000) {
        let earlier = sizes.insert(draw.object, draw.size);
        assert!(earlier.is_none() || (earlier == Some(draw.size) && draw.object <= 10_000));
    }
    let fitted = refit(Method::Paper, &model, 400_000);
    let twice = refit(Method::Paper, &fitted, 400_000);
    for fitted in [fitted, twice, refit(Method::Likelihood, &model, 400_000)] {
        assert!((fitted.popularity.one_timer_share() - 0.3).abs() < 0.01);
        assert!((fitted.beta() - 0.7).abs() < 0.01, "beta is {}", fitted.beta());
    }
}

#[test]
fn draws_follow_the_parameters() {
    let parameters = Parameters { objects: 1000, zipf: 1.0, beta: 1.0, ..Parameters::default() };
    let draws = draws(&parameters.model().unwrap(), 7, 100_000);
    // The thousandth harmonic number is 7.485.
    let first = draws.iter().filter(|draw| draw.object == 1).count();
    assert!(first.abs_diff(13_360) < 400, "{first}");
    assert!((draws[99_999].time_ms - draws[0].time_ms).abs_diff(1_000_000) < 15_000);
    let sizes: HashMap<u64, u64> = draws.iter().map(|draw| (draw.object, draw.size)).collect();
    let below = |bytes: u64| sizes.values().filter(|&&size| size < bytes).count();
    assert!(below(8 * KB).abs_diff(500) < 50);
    // One standard deviation above the median: 8 KB x e^1.5.
    assert!(below(36_714).abs_diff(841) < 40);
}

#[test]
fn the_seed_decides_the_output() {
    let model = Parameters::default().model().unwrap();
    assert_eq!(draws(&model, 1, 1000), draws(&model, 1, 1000));
    assert_ne!(draws(&model, 1, 1000), draws(&model, 2, 1000));
}

#[test]
fn degenerate_traffic_gives_a_usable_model() {
    assert_eq!(fit(Method::Paper, &[]), None);
    let distinct: String = (0..200).map(|object| format!("o{object} ")).collect();
    for text in ["a", &"a ".repeat(200), &"a b ".repeat(200), &"a a b b ".repeat(99), &distinct] {
        for method in [Method::Paper, Method::Likelihood] {
            assert_eq!(draws(&fit(method, &script(text)).unwrap(), 1, 100).len(), 100);
        }
    }
}

#[test]
fn values_out_of_range_are_refused() {
    let default = Parameters::default();
    for parameters in [
        Parameters { beta: 0.0, ..default },
        Parameters { beta: f64::NAN, ..default },
        Parameters { history: 0, ..default },
        Parameters { objects: 0, ..default },
        Parameters { zipf: -1.0, ..default },
        Parameters { one_timer_share: 1.5, ..default },
        Parameters { requests_per_second: 0.0, ..default },
        Parameters { sizes: Sizes { max_bytes: 0, ..default.sizes }, ..default },
    ] {
        assert!(parameters.model().is_err(), "{parameters:?}");
    }
}

#[test]
fn the_imagined_squid_logs_hits_for_what_it_holds() {
    // 90% of 10 KB holds two blocks.
    let mut squid = SimulatedSquid::new(10 * KB);
    let mut log = Vec::new();
    for object in [1, 2, 1, 3, 1, 2] {
        squid.write_line(&Draw { time_ms: 1_700_000_000_007, object, size: 100 }, &mut log);
    }
    let log = String::from_utf8(log).unwrap();
    let lines: Vec<Vec<&str>> = log.lines().map(|line| line.split_whitespace().collect()).collect();
    let hits: Vec<bool> = lines.iter().map(|fields| fields[3] == "TCP_HIT/200").collect();
    assert_eq!(hits, [false, false, true, false, true, false]);
    assert_eq!((lines[0].len(), lines[0][0], lines[0][4]), (10, "1700000000.007", "400"));
}

#[test]
fn a_model_file_gives_back_the_model_or_says_what_is_wrong() {
    let model = TrafficModel {
        requests_per_second: 2.0,
        alphas: vec![0.25, 0.125],
        popularity: Popularity::Measured { counts: vec![3, 1], sizes: vec![10, 20] },
    };
    // Files of version 1 must open in every later release.
    let json = r#"{"version":1,"beta":0.625,"history":2,"requests_per_second":2.0,"alphas":[0.25,0.125],"popularity":{"measured":{"counts":[3,1],"sizes":[10,20]}}}"#;
    assert_eq!(model.to_json().unwrap(), format!("{json}\n").as_bytes());
    assert_eq!(TrafficModel::from_json(json.as_bytes()), Ok(model));
    for (good, bad, message) in [
        (":1,", ":2,", "later release"),
        ("0.625", "0.9", "its beta"),
        ("0.25", "-0.25", "negative"),
        ("[3,1]", "[3]", "each object"),
        ("alphas", "alfas", "missing field `alphas`"),
    ] {
        let error = TrafficModel::from_json(json.replace(good, bad).as_bytes()).unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
    }
}
