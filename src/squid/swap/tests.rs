use std::io::Write;
use std::path::{Path, PathBuf};

use super::directories::implied_dirs;
use super::testing::{addition, header, journal, swap_file};
use super::*;
use crate::squid::conf::SquidConf;

fn records(bytes: &[u8]) -> (Vec<Record>, u64) {
    let mut journal = Journal::new(bytes).unwrap();
    (journal.by_ref().map(Result::unwrap).collect(), journal.damaged())
}

fn conf(text: &str) -> SquidConf {
    SquidConf::parse(Path::new("squid.conf"), text.as_bytes()).unwrap()
}

fn listed(dirs: &[SwapDir]) -> Vec<String> {
    dirs.iter()
        .map(|dir| format!("{} {} {}", dir.worker, dir.index, dir.journal.display()))
        .collect()
}

#[test]
fn records_come_back_whole_and_damage_is_skipped() {
    let first = Record { expires: 9, lastmod: 7, refcount: 3, ..addition(7, "a", 5 << 32, 8) };
    let second = Record { operation: Operation::Delete, ..addition(0xFF_FFFF, "b", 1, 9) };
    let mut bytes = journal(&[first, second, first]);
    assert_eq!(records(&bytes), (vec![first, second, first], 0));
    assert_eq!(records(&bytes[..bytes.len() - 1]), (vec![first, second], 0));
    bytes[72 + 41] ^= 1;
    assert_eq!(records(&bytes), (vec![second, first], 1));
}

#[test]
fn what_is_held_is_each_files_last_addition() {
    let [a, b, c, d] =
        [(1, "a"), (2, "b"), (1, "c"), (3, "d")].map(|(n, url)| addition(n, url, 9, 9));
    let file = tempfile::NamedTempFile::new().unwrap();
    let records = [a, b, d, Record { operation: Operation::Delete, ..b }, c];
    std::fs::write(file.path(), journal(&records)).unwrap();
    let held = HeldObjects::open(file.path()).unwrap();
    // A rotation between the two passes changes nothing.
    file.close().unwrap();
    assert_eq!(Vec::from_iter(held), [d, c]);
}

#[test]
fn other_files_are_refused_with_the_reason() {
    let error = |bytes: &[u8]| Journal::new(bytes).err().unwrap().to_string();
    assert!(error(b"").contains("cut short") && error(&journal(&[])[..40]).contains("cut short"));
    assert!(error(b"1700000000.123 42 192.0.2.10 TCP_MISS/200").contains("not a swap.state"));
    assert!(error(&[3; 72]).contains("not a swap.state"));
    assert!(error(&header(2, 52)).contains("52 bytes"));
    assert!(error(&header(3, 72)).contains("version 3"));
    assert!(error(&[3, 0xB5, 0xFF, 0xFF, 0, 0, 0, 2, 0, 0, 0, 72]).contains("byte order"));
}

#[test]
fn a_compressed_copy_is_read_and_a_cut_one_is_an_error() {
    let all: Vec<_> = (0..5000).map(|file| addition(file, &file.to_string(), 9, 9)).collect();
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&journal(&all)).unwrap();
    let (packed, file) = (packer.finish().unwrap(), tempfile::NamedTempFile::new().unwrap());
    let read = |bytes: &[u8]| {
        std::fs::write(file.path(), bytes).unwrap();
        Journal::open(file.path()).and_then(Iterator::collect::<Result<Vec<_>, _>>)
    };
    assert_eq!(read(&packed).unwrap(), all);
    assert!(read(&packed[..packed.len() / 2]).is_err());
}

#[test]
fn a_swap_file_gives_its_whole_url() {
    let url = format!("http://a/?{}", "q".repeat(7000)).into_bytes();
    let object = SwapFile { key: store_key(&url), url, vary: Some(b"accept".to_vec()) };
    let (bytes, file) = (swap_file(&object), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(file.path(), &bytes).unwrap();
    assert_eq!(SwapFile::read(file.path()).unwrap(), Some(object));
    assert_eq!((SwapFile::parse(&bytes[..7000]), SwapFile::parse(b"")), (None, None));
}

#[test]
fn squid_conf_implies_the_journals() {
    let dirs = "cache_dir rock /r 9\ncache_dir aufs /c/${process_number}/ 9 16 256\n";
    let implied = implied_dirs(&conf(&format!("workers 2\n{dirs}")));
    assert_eq!(listed(&implied), ["0 1 /c/1/swap.state", "1 1 /c/2/swap.state"]);
    assert_eq!(
        implied[0].files.as_ref().unwrap().path(0x13_0A07),
        Path::new("/c/1/03/0A/00130A07")
    );
    for (pattern, expected) in [("/j/%s.log", "0 1 /j/c.1.log"), ("/j/state", "0 1 /j/state.01")] {
        let conf = conf(&format!("{dirs}cache_swap_state {pattern}"));
        assert_eq!(listed(&implied_dirs(&conf)), [expected]);
    }
}

#[test]
fn a_journal_given_by_hand_finds_its_directory() {
    let conf = conf("cache_dir ufs /a 9 1 1\ncache_dir ufs /b 9 1 1\n");
    let given = ["/copy", "/a/swap.state", "/copy", "/more"].map(PathBuf::from);
    let dirs = chosen_dirs(&given, Some(&conf));
    assert_eq!(listed(&dirs), ["0 1 /copy", "0 0 /a/swap.state", "0 2 /more"]);
    assert_eq!(dirs[2].files, None);
}
