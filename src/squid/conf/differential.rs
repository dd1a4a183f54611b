//! Generates configurations, and compares our reading with what a real Squid says that it has.

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::{Instance, SquidConf, last};

/// Set `LRV_CONFIGURATIONS` to try more.
const CONFIGURATIONS: u64 = 16;

const SIZES: [&str; 5] = [
    "cache_mem",
    "maximum_object_size",
    "maximum_object_size_in_memory",
    "minimum_object_size",
    "read_ahead_gap",
];
const NUMBERS: [&str; 3] = ["cache_swap_low", "logfile_rotate", "store_objects_per_bucket"];
const TIMES: [&str; 2] = ["negative_ttl", "max_stale"];
const FLAGS: [&str; 2] = ["strip_query_terms", "collapsed_forwarding"];

/// Each gives a line with the same request, which no other of them fits.
const FORMATS: [&str; 4] =
    ["%ts.%03tu %<st %ru", "%ru|%ts|%<st", "%<st;%ru;%tg", "<%ts> \"%ru\" %<st"];

/// It keeps Squid to its folder and to loopback.
const PREAMBLE: &str = "visible_hostname localhost\npid_filename none\n\
    shutdown_lifetime 0 seconds\ncache_log {dir}/cache.log\n\
    coredump_dir {dir}\nmax_filedescriptors 256\npinger_enable off\nicp_port 0\nhtcp_port 0\n\
    netdb_filename none\ndigest_generation off\ndns_nameservers 127.0.0.1\n\
    udp_incoming_address 127.0.0.1\ncachemgr_passwd none config\nhttp_port 127.0.0.1:{port}\n\
    http_access allow localhost manager\nhttp_access deny all\n";

struct Generator<'a> {
    random: Pcg64,
    dir: &'a Path,
    files: u32,
    quoted_values: bool,
    service: &'a str,
}

impl Generator<'_> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    fn file(&mut self, text: &str) -> String {
        self.files += 1;
        let path = self.dir.join(format!("{}-{}.part", self.service, self.files));
        fs::write(&path, text).unwrap();
        path.display().to_string()
    }

    fn integer(&mut self, number: u32) -> String {
        let spellings = [
            format!("{number}"),
            format!("0x{number:X}"),
            format!("0{number:o}"),
            format!("+{number}"),
        ];
        spellings.choose(&mut self.random).unwrap().clone()
    }

    fn real(&mut self, number: u32) -> String {
        let spellings = [
            format!("{number}"),
            format!("{number}.5"),
            format!("0{number}"),
            format!("0x{number:x}"),
            format!("{number}0e-1"),
        ];
        spellings.choose(&mut self.random).unwrap().clone()
    }

    fn setting(&mut self) -> String {
        let number = self.random.random_range(1..90);
        let (name, mut words) = match self.random.random_range(0..8) {
            0 => (self.pick(&NUMBERS), vec![self.integer(number)]),
            1 => {
                let unit = self.pick(&["seconds", "Minute", "hours", "DAYS", "weekly"]);
                (self.pick(&TIMES), vec![format!("{number}"), unit.into()])
            }
            2 => (self.pick(&FLAGS), vec![self.pick(&["on", "off", "enable", "disable"]).into()]),
            _ => {
                let unit = self.pick(&["bytes", "KB", "kb", "KBytes", "MB", "Mbit", "mbs"]);
                // Squid refuses half a byte.
                let amount = if unit == "bytes" { number.to_string() } else { self.real(number) };
                (self.pick(&SIZES), vec![amount, unit.into()])
            }
        };
        if self.quoted_values {
            let at = self.random.random_range(0..words.len());
            let word = &words[at];
            words[at] = match self.random.random_range(0..4) {
                0 => format!("parameters(\"{}\")", self.file(&format!("# a value\n\n  {word}\n"))),
                1 => format!("'{word}'"),
                _ => format!("\"{word}\""),
            };
        }
        let mut line = format!("{}{name}", self.pick(&["", "", "  ", "\t"]));
        for word in words {
            line += self.pick(&[" ", " ", "\t", "   ", " \\\n", " \\\n# between\n\t"]);
            line += &word;
        }
        line + self.pick(&["\n", "\n", " # 1 GB\n", " or so\n", "\r\n", " \n\n"])
    }

    fn condition(&mut self) -> String {
        let (left, right) = (self.random.random_range(7..9), self.random.random_range(7..9));
        match self.random.random_range(0..4) {
            0 => self.pick(&["true", "false"]).into(),
            1 => format!("${{process_number}} = {}", self.pick(&[0, 1])),
            _ => {
                format!("{}{}{}", self.integer(left), self.pick(&["=", " = "]), self.integer(right))
            }
        }
    }

    fn logformat(&mut self) -> String {
        let (name, codes) = (self.pick(&["own", "own", "common"]), self.pick(&FORMATS));
        match self.quoted_values {
            true => format!("logformat {name} '{codes}'\n"),
            false => format!("logformat {name} {codes}\n"),
        }
    }

    /// Within a condition, which may not hold, the quoting must stay as it is.
    fn lines(&mut self, depth: u32, is_conditional: bool) -> String {
        let mut text = String::new();
        for _ in 0..self.random.random_range(2..=12 >> depth) {
            text += &match self.random.random_range(0..12) {
                0 | 1 if !is_conditional => {
                    self.quoted_values ^= true;
                    let value = if self.quoted_values { "on" } else { "off" };
                    format!("configuration_includes_quoted_values {value}\n")
                }
                2 | 3 if depth < 2 => {
                    let (condition, then) = (self.condition(), self.lines(depth + 1, true));
                    let otherwise = format!("else\n{}", self.lines(depth + 1, true));
                    format!("if {condition}\n{then}{}endif\n", self.pick(&["", &otherwise]))
                }
                4 if depth < 2 => {
                    let included = self.lines(depth + 1, is_conditional);
                    let path = self.file(&included);
                    let spellings = [
                        path.replace(".part", ".p*"),
                        path.replace(&format!("/{}-", self.service), "/${service_name}-"),
                        format!("\"{path}\""),
                    ];
                    format!("include {}\n", spellings.choose(&mut self.random).unwrap())
                }
                5 => self.logformat(),
                _ => self.setting(),
            };
        }
        text
    }
}

/// It is stopped when dropped, gently, so that it removes its shared memory.
struct Squid(Child);

impl Drop for Squid {
    fn drop(&mut self) {
        let _ = kill(Pid::from_raw(self.0.id() as i32), Signal::SIGTERM);
        let _ = self.0.wait();
    }
}

fn wait_for<T>(dir: &Path, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = probe() {
            return value;
        }
        let log = || fs::read_to_string(dir.join("cache.log"));
        assert!(start.elapsed() < Duration::from_secs(90), "{:?}", log());
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The settings as Squid's cache manager prints them, and the log line of asking for them.
fn ask_squid(dir: &Path, service: &str, port: u16) -> (Vec<u8>, String) {
    let mut command = Command::new("squid");
    command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
    command.args(["-N", "-n", service, "-f"]).arg(dir.join("squid.conf"));
    command.stdin(Stdio::null()).stderr(fs::File::create(dir.join("stderr")).unwrap());
    let mut squid = Squid(command.spawn().expect("install the squid package"));
    let mut stream = wait_for(dir, || {
        let said = || {
            ["stderr", "cache.log", "squid.conf"]
                .map(|it| fs::read_to_string(dir.join(it)).unwrap_or_default())
                .concat()
        };
        assert!(squid.0.try_wait().unwrap().is_none(), "Squid exited: {}", said());
        TcpStream::connect(("127.0.0.1", port)).ok()
    });
    stream.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
    let request = format!("GET http://localhost:{port}/squid-internal-mgr/config HTTP/1.0\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    let mut reply = Vec::new();
    stream.read_to_end(&mut reply).unwrap();
    let log = dir.join(format!("{service}-0.log"));
    let line = wait_for(dir, || fs::read_to_string(&log).ok().filter(|it| it.ends_with('\n')));
    (reply, line)
}

/// Returns how many values were compared.
fn compare(seed: u64) -> usize {
    let folder = tempfile::tempdir().unwrap();
    let dir = folder.path();
    // Started as root, Squid writes its logs as another user.
    fs::set_permissions(dir, Permissions::from_mode(0o777)).unwrap();
    let service = format!("lrv{}x{seed}", std::process::id());
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let random = Pcg64::seed_from_u64(seed);
    let mut generator =
        Generator { random, dir, files: 0, quoted_values: false, service: &service };
    let mut text =
        PREAMBLE.replace("{dir}", dir.to_str().unwrap()).replace("{port}", &port.to_string());
    text += &[generator.lines(0, false), generator.lines(0, false)].concat();
    text += &format!(
        "configuration_includes_quoted_values off\nlogformat own {}\n\
         access_log stdio:{}/${{service_name}}-${{process_number}}.log {}\n",
        FORMATS[0],
        dir.display(),
        generator.pick(&["own", "logformat=own", "common"]),
    );
    fs::write(dir.join("squid.conf"), &text).unwrap();

    let (sent, line) = ask_squid(dir, &service, port);
    let reply = String::from_utf8_lossy(&sent);
    let instance = Instance { service_name: Some(&service), logs: &[] };
    let conf = SquidConf::read_for(&dir.join("squid.conf"), instance);
    let conf = conf.unwrap_or_else(|error| panic!("{error} in\n{text}"));
    let squids = |name: &str| {
        let value = reply.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {name} in {reply}")).split(' ').next().unwrap()
    };
    let profile = &conf.profile;
    let mut ours = vec![
        ("cache_mem", profile.memory_bytes.to_string()),
        ("maximum_object_size", profile.max_object_bytes.to_string()),
        ("minimum_object_size", profile.min_object_bytes.to_string()),
        ("strip_query_terms", if conf.strips_queries { "on" } else { "off" }.to_owned()),
    ];
    for name in [&SIZES[..], &NUMBERS, &TIMES, &FLAGS].concat() {
        let Some(directive) = last(&conf.directives, name) else { continue };
        let value = match name {
            _ if SIZES.contains(&name) => directive.bytes().unwrap().to_string(),
            _ if NUMBERS.contains(&name) => directive.integer(0).unwrap().to_string(),
            _ if TIMES.contains(&name) => directive.duration(0).unwrap().0.as_secs().to_string(),
            _ => if directive.flag().unwrap() { "on" } else { "off" }.to_owned(),
        };
        ours.push((name, value));
    }
    for (name, value) in &ours {
        assert_eq!(value, squids(name), "{name}, with seed {seed}, in\n{text}");
    }

    let [log] = &conf.access_logs[..] else { panic!("{:?}", conf.warnings) };
    assert_eq!(log.path, dir.join(format!("{service}-0.log")));
    let mut scratch = Vec::new();
    let record = log.format.parse(line.trim_end().as_bytes(), &mut scratch);
    let record = record.unwrap_or_else(|| panic!("missed {line} with seed {seed}, in\n{text}"));
    assert!(record.url.ends_with(b"/config") && record.bytes == sent.len() as u64, "{line}");
    ours.len()
}

#[test]
fn generated_configurations_are_read_as_a_real_squid_reads_them() {
    let count =
        std::env::var("LRV_CONFIGURATIONS").map_or(CONFIGURATIONS, |it| it.parse().unwrap());
    // Most of each Squid's time is spent waiting for it to stop.
    let compared: usize = std::thread::scope(|scope| {
        let share =
            |first| scope.spawn(move || (first..count).step_by(4).map(compare).sum::<usize>());
        [0, 1, 2, 3].map(share).map(|thread| thread.join().unwrap()).iter().sum()
    });
    println!("{compared} values of {count} configurations agree");
    assert!(compared as u64 > 7 * count);
}
