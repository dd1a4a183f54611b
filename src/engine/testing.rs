//! Small traces for tests.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::Engine;
use super::figures::ShadowFigures;
use super::settings::{EngineSettings, ShadowSpec};
use super::survey::Survey;
use crate::cache::request::{Batch, Request, Served};
use crate::policy::registry::Registry;
use crate::squid::profile::Rules;
use crate::workload::{Generator, Parameters};

/// Reads `a b:200 c:200@60 d~500`: a name, then optionally `:size`, `@second` and `~fetch_ms`.
/// The size is 1 unless given, and each request comes a second after the one before.
pub(crate) fn script(text: &str) -> Vec<Request> {
    let mut second = 0;
    let request = |word: &str| {
        let field = |mark: char| -> Option<u64> {
            word.split_once(mark)?.1.split([':', '@', '~']).next()?.parse().ok()
        };
        let mut hasher = DefaultHasher::new();
        word.split([':', '@', '~']).next().hash(&mut hasher);
        second = field('@').unwrap_or(second + 1);
        let request = Request::traced(hasher.finish(), second * 1000, field(':').unwrap_or(1));
        match field('~') {
            Some(ms) => Request { elapsed_ms: ms as u32, served: Served::Miss, ..request },
            None => request,
        }
    };
    text.split_whitespace().map(request).collect()
}

pub(crate) fn batch(requests: &[Request]) -> Batch {
    Batch { requests: requests.to_vec(), ..Batch::default() }
}

/// The settings of one shadow on a trace.
pub(crate) fn settings(policy: &str, capacity_bytes: u64) -> EngineSettings {
    EngineSettings::new(vec![ShadowSpec { policy: policy.into(), capacity_bytes }], Rules::Trace)
}

/// An engine that is ready for `requests`, and knows them in advance.
pub(crate) fn engine(settings: &EngineSettings, requests: &[Request]) -> Engine {
    let mut survey = Survey::new(true, 0);
    survey.feed(&batch(requests));
    Engine::foreseeing(settings, &Registry::standard(), survey.into_future()).unwrap()
}

pub(crate) fn simulate(policy: &str, capacity_bytes: u64, requests: &[Request]) -> ShadowFigures {
    let mut engine = engine(&settings(policy, capacity_bytes), requests);
    engine.feed(&batch(requests));
    engine.figures().shadows.remove(0)
}

/// `H` for each hit and `-` for each miss of the first shadow.
pub(crate) fn outcomes_of(settings: &EngineSettings, requests: &[Request]) -> String {
    let mut engine = engine(settings, requests);
    let mut hits = 0;
    let outcome = |request: &Request| {
        engine.feed(&batch(&[*request]));
        let before = std::mem::replace(&mut hits, engine.figures().shadows[0].tally.hits);
        if hits > before { 'H' } else { '-' }
    };
    requests.iter().map(outcome).collect()
}

/// The outcomes of a [`script`] under one policy.
pub(crate) fn outcomes(policy: &str, capacity_bytes: u64, text: &str) -> String {
    outcomes_of(&settings(policy, capacity_bytes), &script(text))
}

/// Endless independent requests for objects of mixed sizes, by Zipf's law.
pub(crate) fn zipf(objects: u64, exponent: f64, seed: u64) -> impl Iterator<Item = Request> {
    let parameters = Parameters {
        objects,
        zipf: exponent,
        beta: 1.0,
        one_timer_share: 0.0,
        ..Default::default()
    };
    Generator::new(&parameters.model().unwrap(), seed).unwrap().map(|draw| draw.request())
}
