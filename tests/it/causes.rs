//! The diagnosis and the mirror against a real Squid, on a few seeds of `benches/causes.py`.

use std::process::Command;

use serde_json::Value;

use crate::support::{binary, stdout_of};

#[test]
fn causes_and_the_mirror_agree_with_squid_on_random_configurations() {
    let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/causes.py"));
    command.env("PYTHONDONTWRITEBYTECODE", "1").args(["--seeds", "1", "6", "--json", "--verbose"]);
    let json: Value =
        serde_json::from_str(&stdout_of(command.arg("--binary").arg(binary()))).unwrap();
    assert_eq!(json["configurations"], 6);
    let score = |input: &str, name: &str| json["scores"][input][name].as_f64().unwrap();
    // Over 200 seeds both are near 99%. One site can move six seeds by a point.
    for name in ["the mirror agrees", "the cause is right"] {
        assert!(score("the `lrv` log and store.log", name) >= 0.98, "{json:#}");
    }
    assert!(score("the native log", "named or a candidate") >= 0.95, "{json:#}");
    assert!(score("the native log", "wrongly `evicted`") < 0.01, "{json:#}");
}
