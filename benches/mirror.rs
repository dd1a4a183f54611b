//! Measures the mirror's error against a real Squid, for each kind of store.
//!
//! `benches/run mirror -- [REQUESTS] [SEED] [FOLDER]`
//!
//! FOLDER, if given, gets a copy of each Squid's logs and squid.conf.

#[path = "../tests/it/support/mod.rs"]
pub mod support;
#[path = "../tests/it/mirror/trial.rs"]
pub mod trial;

use std::path::Path;
use std::{env, fs};

use support::client::Tally;
use support::origin::Origin;
use support::side_by_side;
use trial::{Trial, error, replay};

fn rock(disk_mb: u32, memory_mb: u32) -> Trial {
    let mut trial = Trial::new("lru", 0, memory_mb);
    trial.setup.extra = format!("cache_dir rock {{dir}}/rock {disk_mb}");
    Trial { name: format!("rock, {disk_mb} MB on disk, {memory_mb} MB in memory"), ..trial }
}

fn trials() -> Vec<Trial> {
    let caches: [fn(&'static str) -> Trial; 5] = [
        |policy| Trial::new(policy, 12, 0),
        |policy| Trial::new(policy, 12, 4),
        |policy| Trial::new(policy, 12, 4).warm(),
        |policy| Trial::new(policy, 0, 8).without_vary(),
        |policy| Trial::new(policy, 0, 8),
    ];
    let policies = ["lru", "heap GDSF", "heap LFUDA"];
    let mut trials: Vec<_> = caches.into_iter().flat_map(|cache| policies.map(cache)).collect();
    trials.extend([rock(16, 0), rock(16, 4)]);
    trials
}

fn main() -> anyhow::Result<()> {
    // `cargo bench` adds a flag of its own.
    let mut args = env::args().skip(1).filter(|arg| arg != "--bench");
    let requests = args.next().map_or(Ok(8000), |text| text.parse())?;
    let seed = args.next().map_or(Ok(1), |text| text.parse())?;
    let keep = args.next();
    let origin = Origin::start();
    let rows = side_by_side(trials(), |trial| {
        let (mut squid, _) = trial.run(&origin, requests, seed);
        squid.stop();
        if let Some(folder) = &keep {
            let folder = Path::new(folder).join(trial.name.replace(", ", "-").replace(' ', "_"));
            fs::create_dir_all(&folder)?;
            for name in ["access.log", "store.log", "squid.conf"] {
                fs::copy(squid.path(name), folder.join(name))?;
            }
        }
        let with = replay(&squid);
        fs::remove_file(squid.path("store.log"))?;
        let [hits, bytes] = Tally::from_json(&with["actual"]).points();
        let errors =
            [error(&with), error(&replay(&squid))].map(|[a, b]| format!("{a:+.2} / {b:+.2}"));
        anyhow::Ok(format!("| {} | {hits:.1} / {bytes:.1} | {} |", trial.name, errors.join(" | ")))
    });
    println!("| Squid | its hit ratios | error | error without store.log |\n|---|---|---|---|");
    rows.into_iter().try_for_each(|row| row.map(|row| println!("{row}")))
}
