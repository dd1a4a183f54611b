//! The nine cells: three real traces, each with a cache of 1%, 5% and 20% of its unique bytes.

use std::fs;

use serde_json::Value;

use super::{side_by_side, squid_lrv, stdout_of};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/traces");
const TRACES: [&str; 3] = ["bu-1995", "nasa-1995", "epa-1995"];
const PERCENTS: [u32; 3] = [1, 5, 20];

/// One figure in each cell, by trace and then by size.
pub type Nine = [f64; 9];

pub fn mean(cells: Nine) -> f64 {
    cells.iter().sum::<f64>() / 9.0
}

/// What `replay` gives for some policies, and always for `lru`.
pub struct Cells(Vec<Value>);

impl Cells {
    /// `policies` is a list as `--policy` takes it, without `lru`.
    pub fn replay(policies: &str) -> Self {
        let sizes = PERCENTS.map(|percent| format!("{percent}%")).join(",");
        let shadows = side_by_side(TRACES, |trace| {
            let mut command = squid_lrv(&["replay", "--format=json", "--size", &sizes]);
            command.arg(format!("--policy=lru,{policies}")).arg(format!("{FOLDER}/{trace}.tr.gz"));
            let json: Value = serde_json::from_str(&stdout_of(&mut command)).unwrap();
            let mut shadows = json["shadows"].as_array().unwrap().clone();
            shadows.sort_by_key(|shadow| shadow["capacity_bytes"].as_u64());
            shadows
        });
        Self(shadows.concat())
    }

    /// A field of the JSON, such as `hit_ratio`, `byte_hit_ratio` or `written_bytes`.
    pub fn figure(&self, policy: &str, field: &str) -> Nine {
        let shadows = self.0.iter().filter(|shadow| shadow["policy"] == policy);
        shadows
            .map(|shadow| shadow[field].as_f64().unwrap())
            .collect::<Vec<_>>()
            .try_into()
            .unwrap()
    }

    pub fn over_lru(&self, policy: &str, field: &str) -> Nine {
        let (ours, lru) = (self.figure(policy, field), self.figure("lru", field));
        std::array::from_fn(|cell| ours[cell] / lru[cell])
    }

    /// The byte hit ratio over LRU's, averaged over the cells.
    pub fn score(&self, policy: &str) -> f64 {
        mean(self.over_lru(policy, "byte_hit_ratio"))
    }
}

/// A column of libcachesim.csv: `capacity_bytes`, `hit_ratio` or `byte_hit_ratio`.
pub fn libcachesim(policy: &str, field: &str) -> Nine {
    let text = fs::read_to_string(format!("{FOLDER}/libcachesim.csv")).unwrap();
    let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
    let column = rows[0].iter().position(|&name| name == field).unwrap();
    std::array::from_fn(|cell| {
        let (trace, percent) = (TRACES[cell / 3], PERCENTS[cell % 3].to_string());
        let row = rows.iter().find(|row| [row[0], row[1], row[3]] == [trace, &percent, policy]);
        row.unwrap()[column].parse().unwrap()
    })
}
