//! `squid-lrv policies`, and the reference page that it makes.

use serde_json::Value;

use crate::support::{error_of, read_text, squid_lrv, stdout_of};

fn listed() -> Vec<Value> {
    serde_json::from_str(&stdout_of(&mut squid_lrv(&["policies", "--format=json"]))).unwrap()
}

fn doc(name: &str) -> String {
    read_text(format!("{}/docs/{name}", env!("CARGO_MANIFEST_DIR")))
}

#[test]
fn the_reference_page_is_current() {
    assert!(
        doc("policies.md") == stdout_of(&mut squid_lrv(&["policies", "--format=markdown"])),
        "run: cargo run -- policies --format markdown > docs/policies.md"
    );
}

#[test]
fn every_policy_is_described_and_ranked() {
    let (text, ranking) = (stdout_of(&mut squid_lrv(&["policies"])), doc("ranking.md"));
    for entry in listed() {
        let name = entry["name"].as_str().unwrap();
        assert!(text.lines().any(|line| line.trim_end_matches("+POLICY") == name), "{name}");
        let is_ranked =
            ["`", ":", "+"].iter().any(|end| ranking.contains(&format!("| `{name}{end}")));
        assert!(is_ranked, "{name} is not in docs/ranking.md: benches/run ranking");
        assert_eq!(entry["runs"] == "live", entry["obstacle"] == "", "{name}");
        assert!(entry["runs"] != "live" || entry["cost"] == "O(1)", "{name}");
    }
}

#[test]
fn names_pick_entries_and_a_typo_gets_a_suggestion() {
    let text = stdout_of(&mut squid_lrv(&["policies", "delayed:hits=2+gdsf", "two-level"]));
    let names: Vec<&str> =
        text.lines().filter(|line| line.starts_with(char::is_alphabetic)).collect();
    assert_eq!(names, ["gdsf", "delayed+POLICY", "two-level+POLICY"]);
    assert!(text.contains("no, because its cost per request is not constant"), "{text}");
    assert!(error_of(&mut squid_lrv(&["policies", "seive"])).contains("did you mean sieve?"));
    assert!(error_of(&mut squid_lrv(&["policies", "delayd"])).contains("did you mean delayed"));
}
