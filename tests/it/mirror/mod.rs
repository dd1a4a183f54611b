//! The mirror against a real Squid.

pub mod trial;

use self::trial::{Trial, error, replay};
use crate::support::client::Tally;
use crate::support::origin::Origin;
use crate::support::side_by_side;

#[test]
fn the_mirror_is_within_a_point_of_squid() {
    let mut trials = vec![Trial::new("lru", 12, 4).warm()];
    for policy in ["lru", "heap GDSF", "heap LFUDA"] {
        let memory_alone = Trial::new(policy, 0, 8).without_vary();
        trials.extend([Trial::new(policy, 12, 0), Trial::new(policy, 12, 4), memory_alone]);
    }
    let origin = Origin::start();
    side_by_side(trials, |trial| {
        let (mut squid, seen) = trial.run(&origin, 5000, 1);
        squid.stop();
        let (json, name) = (replay(&squid), &trial.name);
        assert_eq!(Tally::from_json(&json["actual"]), seen, "{name}");
        println!("{name}: {:+.2?}", error(&json));
        assert!(error(&json).iter().all(|points| points.abs() < 1.0), "{name}");

        // A cache that never filled would be easy to mirror.
        let unbounded = Tally::from_json(&json["shadows"][0]);
        assert!(unbounded.hits > json["mirror"]["hits"].as_u64().unwrap() + 100, "{name}");
        if trial.warm {
            assert!(json["actual"]["inherited"]["requests"].as_u64().unwrap() > 100, "{name}");
        } else {
            assert!(Tally::from_json(&json["mirror"]).distance(&seen) < 1.0, "{name}");
        }
    });
}
