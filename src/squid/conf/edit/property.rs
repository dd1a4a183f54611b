//! Makes random edits of varied configurations, and checks them with GNU patch and a real Squid.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::lines::{REMOVE, meaning};
use super::{Edit, Edited, Place};
use crate::squid::conf::{Instance, SquidConf, named};
use crate::squid::model::{Asked, Model, Naming};
use crate::squid::profile::{DirKind, SquidPolicy};
use crate::units::MB;

/// Set `LRV_CONFIGURATIONS` to try more.
const CONFIGURATIONS: u64 = 40;

const SECRET: &str = "hunter2";
const URL: &[u8] = b"http://probe.example/pool/a.deb";

/// Lines that are read alike with quoted values on and off. `~` may become any kind of blank.
const PLAIN: &[&str] = &[
    "cache_mem~8~MB",
    "maximum_object_size~16~MB",
    "maximum_object_size~0x200~KB # was 4",
    "cache_replacement_policy~heap~GDSF",
    "cache_replacement_policy~lru",
    "collapsed_forwarding~off",
    "ftp_user hunter2",
    "ftp_user \\\n hunter2\n# anonymous",
    "# cache_peer 127.0.0.1 parent 1 0 login=me:hunter2",
    "# caf\u{0}",
    "",
    "cache~deny~sites",
    "cache~allow~sites",
    "no_cache~deny~all",
    "store_miss~deny~sites",
    "http_access~allow~sites",
    "acl~sites~port~8080",
    "acl~lrv_cookie~port~1",
    "acl~LRV_files~port~2",
];
const UNQUOTED: &[&str] = &[
    r"refresh_pattern~-i~(/cgi-bin/|\?)~0~0%~0",
    "refresh_pattern~.~0~20%~4320",
    r"refresh_pattern~\.deb$~5~50%~90 # caf\u{0}",
    "store_miss~deny~!sites",
    "range_offset_limit~1~MB~sites",
];

struct Generator<'a> {
    random: Pcg64,
    etc: &'a Path,
    count: u32,
    workers: u32,
    quoted_values: bool,
}

impl Generator<'_> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    fn spelled(&mut self, line: &str) -> String {
        let blanks = [" ", " ", " ", " ", " ", " ", "\t", "  ", " \\\n\t", " \\\n# between\n "];
        let words = line.split('~').map(|word| format!("{word}{}", self.pick(&blanks)));
        let text = String::from_iter(words.collect::<Vec<_>>());
        let last = line.rsplit('~').next().unwrap();
        let end = text.rfind(last).filter(|_| !last.is_empty()).map_or(0, |at| at + last.len());
        format!("{}{}\n", self.pick(&["", "", "  "]), &text[..end].replace(r"\u{0}", "\0"))
    }

    fn dir(&mut self) -> String {
        self.count += 1;
        let (path, size) =
            (format!("{}/d{}", self.etc.display(), self.count), self.pick(&["64", "0100", "300"]));
        let option =
            self.pick(&["", "", "~max-size=65536", "~min-size=100~max-size=9000000", " # a disk"]);
        match self.pick(&["rock", "aufs", "ufs"]) {
            "rock" => format!("cache_dir~rock~{path}~{size}{option}"),
            kind => {
                let own =
                    if self.workers > 1 && !self.quoted_values { "-${process_number}" } else { "" };
                format!("cache_dir~{kind}~{path}{own}~{size}~4~16{option}")
            }
        }
    }

    /// Sets how lines end, and writes a NUL as a byte that is not UTF-8.
    fn write(&mut self, path: &Path, text: &str) {
        let text = text.replace('\n', self.pick(&["\n", "\n", "\r\n"]));
        let text = if self.random.random_ratio(1, 4) { text.trim_end() } else { &text };
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, Vec::from_iter(text.bytes().map(|it| if it == 0 { 0xE9 } else { it })))
            .unwrap();
    }

    fn include(&mut self, depth: u32) -> String {
        let text = self.lines(depth + 1, true);
        self.count += 1;
        let name = format!("{}.conf", self.count);
        let path =
            self.etc.join(self.pick(&["conf.d", "conf.d", "two words", "../outside"])).join(&name);
        if self.random.random_ratio(1, 5) {
            self.write(&self.etc.join("linked").join(&name), &text);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::os::unix::fs::symlink(self.etc.join("linked").join(&name), &path).unwrap();
        } else {
            self.write(&path, &text);
        }
        format!("include \"{}\"\n", path.display())
            .replace(".conf\"", self.pick(&[".conf\"", ".c*\""]))
    }

    fn lines(&mut self, depth: u32, may_branch: bool) -> String {
        let mut text = String::new();
        for _ in 0..self.random.random_range(1..12 >> depth.min(1)) {
            let line = match self.random.random_range(0..16) {
                0 if depth == 0 => {
                    self.quoted_values ^= true;
                    let value = if self.quoted_values { "on" } else { "off" };
                    format!("configuration_includes_quoted_values~{value}")
                }
                1 if depth < 2 && may_branch => {
                    text += &self.include(depth);
                    continue;
                }
                2 | 3 if may_branch => {
                    let condition = self.pick(&[
                        "${process_number} = 1",
                        "${process_number} = 2",
                        "true",
                        "false",
                    ]);
                    let (then, otherwise) =
                        (self.lines(depth + 1, false), self.lines(depth + 1, false));
                    let otherwise = format!("else\n{otherwise}");
                    text +=
                        &format!("if {condition}\n{then}{}endif\n", self.pick(&["", &otherwise]));
                    continue;
                }
                4 | 5 => self.dir(),
                6..=8 if !self.quoted_values => self.pick(UNQUOTED).to_owned(),
                _ => self.pick(PLAIN).to_owned(),
            };
            text += &self.spelled(&line);
        }
        text
    }
}

fn generate(etc: &Path, seed: u64) {
    let mut random = Pcg64::seed_from_u64(seed);
    let workers = *[1, 1, 2].choose(&mut random).unwrap();
    let mut generator = Generator { random, etc, count: 0, workers, quoted_values: false };
    let lines = [generator.lines(0, true), generator.lines(0, true)].concat();
    let text = format!("visible_hostname localhost\nworkers {workers}\nacl sites port 81\n{lines}");
    generator.write(&etc.join("squid.conf"), &text);
}

/// One to three kinds of change, the directives that they may touch, and a check of each.
struct Intent {
    edit: Edit,
    touched: Vec<&'static str>,
    checks: Vec<Check>,
}

type Check = Box<dyn Fn(&SquidConf)>;

fn intent(conf: &SquidConf, random: &mut Pcg64) -> Intent {
    let mut all = Intent { edit: Edit::default(), touched: Vec::new(), checks: Vec::new() };
    let mut kinds = Vec::from_iter(0..8);
    kinds.shuffle(random);
    kinds.truncate(random.random_range(1..4));
    let old = conf.profile.clone();
    let has_disk = !old.dirs.is_empty() || kinds.contains(&0);
    let mut add = |edit, touched: &[&'static str], check: Box<dyn Fn(&SquidConf)>| {
        all.edit = std::mem::take(&mut all.edit).and(edit);
        all.touched.extend(touched);
        all.checks.push(check);
    };
    let new = Edit::default;
    let guarded = || {
        (new().acl("lrv_cookie", "req_header Cookie .").acl("lrv_guard", "any-of lrv_cookie"))
            .acl("lrv_files", r"url_regex ^http://probe\.example/pool/")
            .acl("lrv_files", r"url_regex ^http://other\.example/(a|b)\.js$")
    };
    let (keeps_policies, keeps_limits) = (!kinds.contains(&1), !kinds.contains(&2));
    let before = old.dirs.clone();
    add(
        new(),
        &[],
        Box::new(move |conf| {
            assert!(before.is_empty() || before.len() == conf.profile.dirs.len());
            for (old, new) in before.iter().zip(&conf.profile.dirs) {
                let is_capped =
                    [old, new].iter().any(|it| it.max_object_bytes == it.capacity_bytes);
                assert!(old.kind == new.kind || !keeps_policies);
                assert!(old.max_object_bytes == new.max_object_bytes || is_capped || !keeps_limits);
                assert_eq!(old.min_object_bytes, new.min_object_bytes);
            }
        }),
    );
    for kind in &kinds {
        match kind {
            0 => {
                let bytes = (old.capacity_bytes() * random.random_range(2..9)).max(200 * MB);
                add(
                    new().resize(bytes),
                    &["cache_dir"],
                    Box::new(move |conf| {
                        let slack = conf.profile.dirs.len() as u64 * MB;
                        assert!(conf.profile.capacity_bytes().abs_diff(bytes) <= slack);
                    }),
                );
            }
            1 => add(
                new().policy(SquidPolicy::Lfuda),
                &["cache_dir", "memory_replacement_policy"],
                Box::new(move |conf| {
                    let is_other = |kind| matches!(kind, DirKind::Files { policy } if policy != SquidPolicy::Lfuda);
                    assert!(!conf.profile.dirs.iter().any(|dir| is_other(dir.kind)));
                    assert!(has_disk || conf.profile.memory_policy == SquidPolicy::Lfuda);
                }),
            ),
            2 => {
                let bytes = *[MB, 40 * MB].choose(random).unwrap();
                let touched = ["cache_dir", "maximum_object_size", "maximum_object_size_in_memory"];
                add(
                    new().object_limit(bytes),
                    &touched,
                    Box::new(move |conf| {
                        let dirs = &conf.profile.dirs;
                        let reaches = dirs
                            .iter()
                            .any(|it| it.max_object_bytes == bytes.min(it.capacity_bytes));
                        assert!(dirs.iter().all(|dir| dir.max_object_bytes <= bytes));
                        assert!(
                            reaches
                                || !has_disk && conf.profile.max_object_in_memory_bytes == bytes
                        );
                    }),
                );
            }
            3 => {
                let model = Model::of(&old);
                let deciding = model.patterns.lines.get(model.patterns.find(URL));
                let place = deciding.map_or(Place::Last("refresh_pattern".into()), |it| {
                    Place::Before(it.source.clone())
                });
                let edit = (guarded()
                    .add(Place::First("cache".into()), "cache deny lrv_files lrv_guard"))
                .add(place, r"refresh_pattern ^http://probe\.example/pool/[^?]*\.deb$ 77 100% 77");
                add(
                    edit,
                    &["cache", "refresh_pattern"],
                    Box::new(|conf| {
                        let model = Model::of(&conf.profile);
                        assert_eq!(
                            model.patterns.limits(model.patterns.find(URL)).min_seconds,
                            77 * 60
                        );
                        assert!(!model.cache.judge(&with_cookie()).allows);
                        for view in conf.worker_directives.iter() {
                            assert!(
                                named(view, "cache").next().unwrap().text.contains("lrv_guard")
                            );
                        }
                    }),
                );
            }
            4 => {
                let rule = "collapsed_forwarding_access deny lrv_guard";
                let edit = guarded().add(Place::First("collapsed_forwarding_access".into()), rule);
                let touched = ["collapsed_forwarding", "collapsed_forwarding_access"];
                add(
                    edit.set("collapsed_forwarding", "on"),
                    &touched,
                    Box::new(|conf| {
                        assert!(
                            !Model::of(&conf.profile)
                                .collapsing
                                .unwrap()
                                .judge(&with_cookie())
                                .allows
                        );
                    }),
                );
            }
            5 => {
                let rules = conf.beside("own.rules");
                let program = format!("/usr/lib/squid/storeid_file_rewrite {}", rules.display());
                let edit = new()
                    .prepend("own.rules", ["^http://probe\t\"id\""])
                    .set("store_id_program", program);
                add(
                    edit,
                    &["store_id_program"],
                    Box::new(|conf| {
                        let naming = Model::of(&conf.profile).naming;
                        assert!(
                            matches!(naming, Naming::ByRules(_))
                                || named(&conf.directives, "store_id_access").count() > 0
                        );
                    }),
                );
            }
            6 => {
                let Some(rule) = named(&conf.directives, "store_miss")
                    .chain(named(&conf.directives, "cache"))
                    .last()
                else {
                    continue;
                };
                let source = rule.source.clone();
                add(
                    new().remove(&source),
                    &["cache", "store_miss"],
                    Box::new(move |conf| {
                        assert!(
                            conf.worker_directives.iter().flatten().all(|it| it.source != source)
                        );
                    }),
                );
            }
            _ => {
                let rule = "range_offset_limit none lrv_files !lrv_guard";
                let edit = guarded().add(Place::First("range_offset_limit".into()), rule);
                add(
                    edit.unset("cache_mem"),
                    &["range_offset_limit", "cache_mem"],
                    Box::new(|conf| {
                        assert_eq!(conf.profile.memory_bytes, 256 * MB);
                        assert!(
                            named(&conf.directives, "range_offset_limit").next().unwrap().args[0]
                                == "none"
                        );
                    }),
                );
            }
        }
    }
    all
}

fn with_cookie() -> Asked<'static> {
    use crate::cache::request::Facts;
    Asked { facts: Facts::HAS_CREDENTIALS | Facts::COOKIE, ..Asked::get(URL) }
}

fn read(etc: &Path) -> SquidConf {
    SquidConf::read_for(&etc.join("squid.conf"), Instance::default()).unwrap()
}

fn snapshot(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = glob::glob(&format!("{}/**/*", folder.display())).unwrap().flatten();
    let files = paths.filter(|path| path.is_file() && !path.is_symlink());
    files.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

/// What Squid complains of.
fn faults(etc: &Path) -> Vec<String> {
    let mut squid = Command::new(std::env::var("TEST_SQUID").unwrap_or("squid".into()));
    squid.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
    let output = squid.args(["-k", "parse", "-f"]).arg(etc.join("squid.conf")).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr).into_owned();
    let bad = said
        .lines()
        .filter(|it| !it.contains("Processing") && (it.contains("FATAL") || it.contains("ERROR")));
    bad.map(str::to_owned)
        .chain((!output.status.success()).then(|| output.status.to_string()))
        .collect()
}

fn patch(edited: &Edited, flags: &[&str]) {
    let mut patch = Command::new("patch");
    patch.args(["-p0", "--batch", "--fuzz=0"]).args(flags).current_dir(edited.folder());
    let mut child = patch.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(&edited.patch_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && !said.contains("offset"), "{said}");
}

/// Does as the lines say, in the files that they name.
fn follow(edited: &Edited, lines: &[String], etc: &Path) {
    let main = etc.join("squid.conf");
    for path in edited.before.paths().into_iter().filter(|path| path.is_file()) {
        if path != main && !lines.iter().any(|line| line.contains(path.to_str().unwrap())) {
            continue;
        }
        let text = fs::read(&path).unwrap();
        let stays = |line: &&[u8]| {
            !lines.contains(&format!("{REMOVE}{}", String::from_utf8_lossy(line).trim()))
        };
        let mut kept =
            Vec::from_iter(text.split_inclusive(|&it| it == b'\n').filter(stays)).concat();
        for line in lines.iter().filter(|it| path == main && !it.starts_with(REMOVE)) {
            kept.extend(format!("{line}\n").bytes());
        }
        fs::write(path, kept).unwrap();
    }
    edited.files().iter().for_each(|(path, text)| fs::write(path, text).unwrap());
}

/// Returns whether the edit could be given as lines too. The files end as they began.
fn check(root: &Path, etc: &Path, seed: u64) -> bool {
    let (conf, files, known_faults) = (read(etc), snapshot(root), faults(etc).len());
    assert_eq!(known_faults, 0, "{:?}", faults(etc));
    assert_eq!(meaning(&conf.saved().read().unwrap()).len(), conf.worker_directives.len());
    let Intent { edit, touched, checks } = intent(&conf, &mut Pcg64::seed_from_u64(!seed));
    let edited = conf.edited(&edit).unwrap();
    println!("seed {seed}: {edit:?}\n{}{}", edited.patch(), edited.lines().join("\n"));
    assert!(!edited.patch().contains(SECRET));
    if !edited.is_change() {
        return true;
    }

    patch(&edited, &["--forward"]);
    let patched = read(etc);
    assert_eq!(patched.directives, edited.conf.directives);
    assert_eq!(faults(etc), [""; 0]);
    checks.iter().for_each(|check| check(&patched));
    for (mut old, mut new) in meaning(&conf).into_iter().zip(meaning(&patched)) {
        new.retain(|name, _| !name.starts_with("acl lrv_") || old.contains_key(name));
        for families in [&mut old, &mut new] {
            families.retain(|name, _| !touched.contains(&&**name));
        }
        assert_eq!(old, new);
    }
    let comments = |files: &BTreeMap<PathBuf, Vec<u8>>| {
        let lines = files.values().flat_map(|text| text.split(|&byte| byte == b'\n'));
        Vec::from_iter(
            lines.map(<[u8]>::trim_ascii).filter(|it| it.starts_with(b"#")).map(<[u8]>::to_vec),
        )
    };
    assert_eq!(comments(&snapshot(root)), comments(&files));
    patch(&edited, &["--reverse"]);
    assert!(snapshot(root) == files);

    let lines = edited.lines();
    if lines.iter().all(|line| line.starts_with('#') && !line.starts_with(REMOVE))
        && !lines.is_empty()
    {
        return false;
    }
    follow(&edited, &lines, etc);
    assert_eq!(meaning(&read(etc)), meaning(&patched));
    assert_eq!(faults(etc), [""; 0]);
    edited.files().iter().for_each(|(path, _)| fs::remove_file(path).unwrap());
    files.iter().for_each(|(path, text)| fs::write(path, text).unwrap());
    true
}

/// Runs each trial, and reports them all before it fails.
fn tally(trials: impl Iterator<Item = (String, Box<dyn FnOnce(&Path, &Path) -> bool>)>) {
    let (mut count, mut as_lines, mut failed) = (0, 0, Vec::new());
    for (name, trial) in trials {
        let root = tempfile::tempdir().unwrap();
        let etc = root.path().join("etc");
        fs::create_dir(&etc).unwrap();
        count += 1;
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| trial(root.path(), &etc))) {
            Ok(has_lines) => as_lines += u32::from(has_lines),
            Err(_) => failed.push(format!("{name} in {}", root.keep().display())),
        }
    }
    println!("{count} edits: {} failed, {as_lines} could be given as lines", failed.len());
    assert!(failed.is_empty() && as_lines * 10 >= count * 7, "{failed:#?}");
}

#[test]
fn each_patch_applies_and_changes_only_what_it_should() {
    let count =
        std::env::var("LRV_CONFIGURATIONS").map_or(CONFIGURATIONS, |it| it.parse().unwrap());
    tally((0..count).map(|seed| {
        let trial = move |root: &Path, etc: &Path| {
            generate(etc, seed);
            check(root, etc, seed)
        };
        (format!("seed {seed}"), Box::new(trial) as _)
    }));
}

#[test]
#[ignore = "needs LRV_SQUID_CONFS, a folder of squid.conf files that Squid accepts"]
fn each_patch_of_a_given_file_applies() {
    let files = fs::read_dir(std::env::var("LRV_SQUID_CONFS").unwrap()).unwrap();
    let mut paths = Vec::from_iter(files.map(|file| file.unwrap().path()));
    paths.sort();
    tally(paths.iter().flat_map(|path| [path; 3]).zip(0..).map(|(path, seed)| {
        let (name, path) = (format!("{} with seed {seed}", path.display()), path.clone());
        let trial = move |root: &Path, etc: &Path| {
            fs::copy(path, etc.join("squid.conf")).unwrap();
            check(root, etc, seed)
        };
        (name, Box::new(trial) as _)
    }));
}
