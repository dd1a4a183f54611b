//! The example script. `custom_policy` and `socket` run the examples that are in Rust.

use std::fs;
use std::process::Command;

use crate::support::logs::Logs;
use crate::support::{binary, error_of, open_dir, stdout_of};

#[test]
fn the_what_if_script_gives_an_answer_for_each_change() {
    let dir = open_dir();
    let lines = Logs::new(300).next(6000);
    let conf = "maximum_object_size 4 MB\ncache_mem 0\ncache_dir ufs /no/such/cache 100 16 256\n";
    for (name, text) in
        [("squid.conf", conf), ("access.log", &lines.access), ("store.log", &lines.store)]
    {
        fs::write(dir.path().join(name), text).unwrap();
    }
    let script = |conf: &str| {
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/what_if.py"));
        command.current_dir(dir.path()).args([conf, "access.log", "--store-log=store.log"]);
        command.args(["--set", "maximum_object_size 64 MB", "--set", "maximum_object_size 8 KB"]);
        command.arg("--binary").arg(binary());
        command
    };
    let said = stdout_of(&mut script("squid.conf"));
    let hits = |label: &str| -> f64 {
        let rest = said.lines().find_map(|line| line.strip_prefix(&format!("{label}: hits ")));
        rest.and_then(|rest| rest.split('%').next()?.parse().ok()).expect(&said)
    };
    // Sizes are spread evenly up to 30 KB, so only the lower limit changes anything.
    assert!((hits("maximum_object_size 64 MB") - hits("today")).abs() < 5.0, "{said}");
    assert!(hits("maximum_object_size 8 KB") < hits("today") / 2.0, "{said}");
    assert_eq!(fs::read_to_string(dir.path().join("squid.conf")).unwrap(), conf);
    assert!(error_of(&mut script("missing.conf")).contains("missing.conf"));
}
