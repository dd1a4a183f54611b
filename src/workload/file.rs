//! A model as a JSON file, and in words.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{ModelError, Popularity, TrafficModel, require};

const VERSION: u32 = 1;

/// `beta` and `history` follow from the alphas. They are there for people and scripts to read.
#[derive(Serialize)]
struct ModelFile<'a> {
    version: u32,
    beta: f64,
    history: usize,
    #[serde(flatten)]
    model: &'a TrafficModel,
}

#[derive(Deserialize)]
struct Header {
    version: u32,
    beta: Option<f64>,
}

impl TrafficModel {
    pub fn to_json(&self) -> serde_json::Result<Vec<u8>> {
        let (beta, history) = (self.beta(), self.alphas.len());
        let mut json =
            serde_json::to_vec(&ModelFile { version: VERSION, beta, history, model: self })?;
        json.push(b'\n');
        Ok(json)
    }

    pub fn from_json(json: &[u8]) -> Result<Self, ModelError> {
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        let malformed =
            |cause| ModelError(format!("it is not a file that `model fit` wrote: {cause}"));
        let header: Header = serde_json::from_slice(json).map_err(malformed)?;
        require(header.version == VERSION, "it is from a later release: upgrade squid-lrv")?;
        let model: Self = serde_json::from_slice(json).map_err(malformed)?;
        model.check()?;
        require(
            header.beta.is_none_or(|beta| (beta - model.beta()).abs() < 1e-6),
            "its beta is not 1 less the sum of its alphas: mend one, or remove beta",
        )?;
        Ok(model)
    }
}

/// The plain summary: how much of the locality is correlation, and how much popularity.
impl fmt::Display for TrafficModel {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (beta, history) = (self.beta(), self.alphas.len());
        writeln!(out, "beta {beta:.4}, history {history}")?;
        if history == 0 {
            writeln!(out, "Correlation: none. A request says nothing about the next ones.")?;
        } else {
            let mut sum = 0.0;
            let near = self.alphas.iter().take_while(|&alpha| {
                sum += alpha;
                sum < (1.0 - beta) / 2.0
            });
            writeln!(
                out,
                "Correlation: {:.1}% of requests repeat one of the {history} before them, and half \
                 of those one of the last {}.",
                100.0 * (1.0 - beta),
                near.count() + 1,
            )?;
        }
        writeln!(out, "Popularity: {:.1}% of requests are drawn by popularity.", 100.0 * beta)?;
        if let Popularity::Measured { counts, .. } = &self.popularity {
            let total = |counts: &[u64]| counts.iter().map(|&count| count as f64).sum::<f64>();
            writeln!(
                out,
                "Of {} requests for {} objects, the top 1% of objects get {:.1}%, and objects asked \
                 for once get {:.1}%.",
                total(counts),
                counts.len(),
                100.0 * total(&counts[..counts.len().div_ceil(100)]) / total(counts),
                100.0 * self.popularity.one_timer_share(),
            )?;
        }
        Ok(())
    }
}
