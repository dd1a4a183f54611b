//! `replay` on files as operators have them.

use std::fs;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::client::Tally;
use crate::support::origin::Origin;
use crate::support::squid::{Setup, Squid};
use crate::support::traffic::Traffic;
use crate::support::{error_of, squid_lrv, stdout_of};

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.0.path().join(name);
        fs::write(&path, content).unwrap();
        path.display().to_string()
    }
}

/// Lines whose order matters to a small cache, over several read blocks.
fn log_lines() -> Vec<String> {
    let line = |n: u64| {
        let (object, ms) = (n * n % 997 % (1 + n % 300), 1_700_000_000_000 + 7 * n);
        let (time, bytes) = (format!("{}.{:03}", ms / 1000, ms % 1000), 900 + 37 * object);
        format!("{time} 5 192.0.2.1 TCP_MISS/200 {bytes} GET http://h/{object} - HIER_NONE/- -\n")
    };
    (0..20_000).map(line).collect()
}

fn command(args: &[&str]) -> Command {
    let mut command =
        squid_lrv(&["replay", "--policy", "lru", "--size", "20%", "--format", "json"]);
    command.args(args);
    command
}

fn replay(args: &[&str]) -> Value {
    serde_json::from_str(&stdout_of(&mut command(args))).unwrap()
}

fn piped(command: &mut Command, input: &[u8]) -> Value {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap()
}

fn all_of(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(text: &str) -> Vec<u8> {
    all_of(flate2::read::GzEncoder::new(text.as_bytes(), flate2::Compression::fast()))
}

#[test]
fn rotated_and_compressed_files_in_any_order_are_one_log() {
    let (folder, lines) = (Folder::new(), log_lines());
    let clean = replay(&[&folder.write("clean", lines.concat())]);
    assert!((2000..18_000).contains(&Tally::from_json(&clean["shadows"][0]).hits));

    let parts: Vec<String> = lines.chunks(3500).map(<[String]>::concat).collect();
    let bzip2 = bzip2::read::BzEncoder::new(parts[3].as_bytes(), bzip2::Compression::fast());
    let files = [
        folder.write(
            "access.log",
            format!("\u{FEFF}{}", parts[5].replace('\n', "\r\n\n").trim_end()),
        ),
        folder.write("access.log.2", all_of(bzip2)),
        folder.write("access.log.4.gz", [gzip(&parts[0]), gzip(&parts[1])].concat()),
        folder.write("access.log.0", ""),
        folder.write(
            "access.log.1.xz",
            all_of(liblzma::read::XzEncoder::new(parts[4].as_bytes(), 0)),
        ),
        folder.write("access.log.3.zst", zstd::encode_all(parts[2].as_bytes(), 1).unwrap()),
    ];
    let mut args: Vec<&str> = files.iter().map(String::as_str).collect();
    assert_eq!(replay(&args), clean);
    args.reverse();
    args.push(&files[0]);
    assert_eq!(replay(&args), clean);
}

#[test]
fn the_logs_of_workers_are_merged_by_time() {
    let (folder, lines) = (Folder::new(), log_lines());
    let mut workers = [String::new(), String::new(), String::new()];
    for (n, line) in lines.iter().enumerate() {
        workers[n * n / 7 % 3].push_str(line);
    }
    let [a, b, c] = [0, 1, 2].map(|n| folder.write(&format!("access-{n}.log"), &workers[n]));
    assert_eq!(replay(&[&c, &a, &b]), replay(&[&folder.write("clean", lines.concat())]));
}

#[test]
fn standard_input_is_read_once_or_twice() {
    let (folder, text) = (Folder::new(), log_lines().concat());
    let clean = replay(&[&folder.write("clean", &text)]);
    assert_eq!(piped(&mut command(&["-"]), &gzip(&text)), clean);
    let size = clean["shadows"][0]["capacity_bytes"].to_string();
    let mut once =
        squid_lrv(&["replay", "-", "--policy", "lru", "--size", &size, "--format", "json"]);
    assert_eq!(piped(once.env("TMPDIR", "/nowhere"), text.as_bytes()), clean);
}

#[test]
fn a_pipe_is_not_copied_when_squid_conf_gives_the_sizes() {
    let (folder, text) = (Folder::new(), log_lines().concat());
    let conf = folder.write("squid.conf", "cache_dir ufs /nowhere 1 16 256\n");
    let with_conf = |file| squid_lrv(&["replay", file, "--squid-conf", &conf, "--format", "json"]);
    let log = folder.write("clean", &text);
    let clean: Value = serde_json::from_str(&stdout_of(&mut with_conf(&log))).unwrap();
    assert_eq!(piped(with_conf("-").env("TMPDIR", "/nowhere"), text.as_bytes()), clean);

    let trace = fs::File::open(folder.write("trace", "1 1 100\n2 1 100\n")).unwrap();
    let refused = with_conf("-").stdin(trace).output().unwrap();
    assert!(!refused.status.success());
    assert!(String::from_utf8_lossy(&refused.stderr).contains("leave out --squid-conf"));
}

#[test]
fn a_text_trace_and_its_binary_twin_agree() {
    let folder = Folder::new();
    let (mut text, mut binary) = (String::new(), Vec::new());
    for (time, id) in [1u64, 2, 1, 3, 4, 5, 6, 7, 8, 9, 10, 1].into_iter().enumerate() {
        text += &format!("{time} {id} 100\n");
        binary.extend((time as u32).to_le_bytes().into_iter().chain(id.to_le_bytes()));
        binary.extend(100u32.to_le_bytes().into_iter().chain((-1i64).to_le_bytes()));
    }
    let json = replay(&[&folder.write("trace", text)]);
    assert_eq!(json["shadows"][0]["capacity_bytes"], 200);
    assert_eq!(json["shadows"][0]["hits"], 1);
    let packed = zstd::encode_all(&binary[..], 1).unwrap();
    assert_eq!(replay(&[&folder.write("t.oracleGeneral.bin.zst", packed)]), json);
    let cut = folder.write("cut.oracleGeneral", &binary[..100]);
    assert!(error_of(&mut command(&[&cut])).contains("truncated"));
}

#[test]
fn a_bad_file_gets_one_message_and_no_table() {
    let (folder, text) = (Folder::new(), log_lines().concat());
    let (good, packed) = (folder.write("access.log", &text), gzip(&text));
    let store =
        "1700000900.000 RELEASE 00 0000002A 1C0E1AE5778EA35345A9BAD44FB15ABF ? ? ? ? ?/? ?/? ? ?";
    let cases = [
        (vec![folder.write("a", "2024/01/02 03:04:05 kid1| Ready\n".repeat(9))], "cache.log"),
        (vec![folder.write("b", store)], "--store-log"),
        (vec![folder.write("c", &packed[..packed.len() - 99])], "truncated"),
        (vec![folder.write("d", "\n\n")], "is empty"),
        (vec![folder.write("e", "x".repeat(3 << 20))], "longer than"),
        (vec![format!("{good}.missing")], "No such file"),
        (vec![folder.0.path().display().to_string()], "directory"),
        (vec![good.clone(), folder.write("f", &packed)], "count twice"),
        (vec![good.clone(), folder.write("g", "1 2 3")], "different kinds"),
        (vec![good.clone(), "--logformat=combined".into()], "not the format given"),
        (vec![folder.write("h", "1 2 3"), format!("--store-log={good}")], "not a store.log"),
        (vec![folder.write("i", "1 2 3"), format!("--report={good}")], "would overwrite"),
    ];
    for (args, cause) in cases {
        let output = command(&[]).args(&args).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(said.contains(cause) && said.lines().count() == 1, "{args:?}: {said}");
        assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0));
    }
    assert_eq!(fs::read_to_string(good).unwrap(), text);
}

#[test]
fn bad_lines_are_counted_and_few_are_logged() {
    let (folder, lines) = (Folder::new(), log_lines());
    let bad = format!("{}{}\n", "pat@192.0.2.7 \x1B[2J\n".repeat(500), "x".repeat(3 << 20));
    let file = folder
        .write("log", [&lines[0], &bad, &"\0".repeat(3 << 20), &lines[1]].map(|s| &**s).concat());
    let output = command(&[&file]).output().unwrap();
    let json: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!([&json["input"]["records"], &json["input"]["unparsed"]], [2, 501]);
    let said = String::from_utf8(output.stderr).unwrap();
    assert!((1..10).contains(&said.lines().count()), "{said}");
    assert!(!said.contains("pat") && !said.contains('\x1B'), "{said}");
}

#[test]
fn every_format_of_a_real_squid_gives_the_same_requests() {
    let formats = [
        ("common", ""),
        ("combined", ""),
        (
            "lrv",
            "%ts.%03tu %tr %Ss %03>Hs %<st %<sS %#rm %#>ru %#{Cache-Control}<h %#{Vary}<h %#{admit}note",
        ),
        ("odd", r#"[%{%F %T}tg.%tu] %-22Ss|%8<st|%un "%{User-Agent}>h" %>Hs %rm %>ru %6.3tr"#),
    ];
    let mut extra = "log_mime_hdrs on\n".to_owned();
    for (name, codes) in formats {
        if !codes.is_empty() {
            extra += &format!("logformat {name} {codes}\n");
        }
        extra += &format!("access_log stdio:{{dir}}/{name}.log {name}\n");
    }
    let (origin, squid) = (Origin::start(), Squid::start(Setup { extra, ..Setup::default() }));
    let traffic = Traffic { requests: 400, objects: 100, mixed: true, ..Traffic::default() };
    let fetches = traffic.fetches(&origin).into_iter().map(|mut fetch| {
        fetch.url += "/~a%20b";
        fetch.with(r#"User-Agent: a "b" [c] TCP_HIT:HIER_NONE"#)
    });
    let mut client = squid.client();
    client.play(&fetches.collect::<Vec<_>>(), 1000);
    squid.wait_for_lines(400);

    let conf = squid.conf();
    let logs = ["access", "common", "combined", "lrv", "odd"]
        .map(|name| squid.path(&format!("{name}.log")));
    for files in logs.iter().map(std::slice::from_ref).chain([&[][..]]) {
        let json = stdout_of(command(&["--squid-conf", &conf]).args(files));
        let json: Value = serde_json::from_str(&json).unwrap();
        assert_eq!(Tally::from_json(&json["actual"]), client.tally, "{files:?}");
        assert_eq!(json["input"]["joined"], client.tally.requests - client.tally.hits, "{files:?}");
        assert_eq!(json["mirror"]["hits"], client.tally.hits, "{files:?}");
    }
}
