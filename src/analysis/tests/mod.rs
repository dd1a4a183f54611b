//! Whole analyses of logs in the `lrv` format, with hits that can be counted by hand.

mod edits;
mod fixes;
mod forecasts;
mod route;

use std::fmt::Write;
use std::path::Path;

use super::*;
use crate::forecast::Forecast;
use crate::policy::registry::Registry;
use crate::squid::conf::SquidConf;
use crate::squid::log::join::Join;
use crate::squid::log::{LogFormat, LogSettings, classify};
use crate::units::MB;

const FORMAT: &str = "%ts.%03tu %tr %Ss %03>Hs %<st %<sS %#rm %#>ru %#{Cache-Control}<h \
    %#{Content-Range}<h %#{Last-Modified}<h %#{Expires}<h %#mt";
const BASE: &str = "cache_mem 0\ncache_dir aufs /no/such/cache 10000 16 256\n";
const OLD: &str = "Mon,%2001%20Jan%202018%2000:00:00%20GMT";

/// One line of a log.
#[derive(Clone, Copy)]
struct Line<'a> {
    tag: &'a str,
    size: u64,
    control: &'a str,
    modified: &'a str,
    /// The first byte and the length.
    range: Option<(u64, u64)>,
    /// Since the line before, and the time that it took.
    after_ms: u64,
    elapsed_ms: u64,
}

const MISS: Line<'_> = Line {
    tag: "MISS",
    size: 10_000,
    control: "max-age=8640000",
    modified: OLD,
    range: None,
    after_ms: 100,
    elapsed_ms: 1,
};
const HIT: Line<'_> = Line { tag: "HIT", ..MISS };
const RESENT: Line<'_> = Line { tag: "REFRESH_MODIFIED", control: "-", ..MISS };

#[derive(Default)]
struct Log {
    text: String,
    now_ms: u64,
}

impl Log {
    fn add(&mut self, url: &str, line: Line<'_>) {
        let Line { tag, size, control, modified, range, after_ms, elapsed_ms } = line;
        self.now_ms += after_ms;
        let (status, sent, range) = range.map_or((200, size, "-".to_owned()), |(first, length)| {
            (206, length, format!("bytes%20{first}-{}/{size}", first + length - 1))
        });
        let kind = if url.ends_with(".png") { "image/png" } else { "text/plain" };
        let (seconds, ms) = (1_700_000_000 + self.now_ms / 1000, self.now_ms % 1000);
        let bytes = sent + 300;
        let start = format!("{seconds}.{ms:03} {elapsed_ms} TCP_{tag} {status} {bytes} {size}");
        writeln!(self.text, "{start} GET {url} {control} {range} {modified} - {kind}").unwrap();
    }

    /// Each of 100 objects gets these lines. A `#` in the URL stands for its number.
    fn with(mut self, url: &str, lines: &[Line<'_>]) -> Self {
        for object in 0..100 {
            lines.iter().for_each(|&line| self.add(&url.replace('#', &object.to_string()), line));
        }
        self
    }

    fn batches(&self, squid: &SquidConf, lines_each: usize) -> Vec<Batch> {
        let settings = LogSettings {
            keep_urls: true,
            profile: Some(squid.profile.clone()),
            ..LogSettings::default()
        };
        let (format, mut join) = (FORMAT.parse::<LogFormat>().unwrap(), Join::default());
        let read = |lines: &[&str]| {
            let (mut batch, mut scratch) = (Batch::default(), Vec::new());
            for line in lines {
                let record = format.parse(line.as_bytes(), &mut scratch).expect(line);
                let key = crate::collections::hash::url_key(record.url, 0);
                join.access(&record, classify::request(&record, key), &settings, &mut batch);
            }
            batch
        };
        Vec::from_iter(self.text.lines()).chunks(lines_each).map(read).collect()
    }
}

fn log(url: &str, lines: &[Line<'_>]) -> Log {
    Log::default().with(url, lines)
}

fn conf(lines: &str) -> SquidConf {
    SquidConf::parse(Path::new("/etc/squid/squid.conf"), format!("{BASE}{lines}\n").as_bytes())
        .unwrap()
}

struct Setup {
    rules: Rules,
    engine: EngineSettings,
    edits: Vec<EditedFile>,
}

impl Setup {
    fn new(today: &str, edits: &[&str]) -> Self {
        let rules = Rules::Squid(conf(today).profile);
        let edits =
            edits.iter().map(|lines| EditedFile::of(Path::new("edit.conf"), conf(lines))).collect();
        Self { engine: EngineSettings::new(Vec::new(), rules.stores()), rules, edits }
    }

    fn questions(&self) -> Questions<'_> {
        Questions {
            rules: &self.rules,
            engine: &self.engine,
            edits: &self.edits,
            judge: crate::advice::rate,
            has_consent: false,
            listed_sites: &[],
            seed: 0,
        }
    }

    fn start(&self) -> Analysis {
        Analysis::new(&self.questions(), &Registry::standard(), None).unwrap()
    }
}

fn findings(analysis: &mut Analysis) -> Findings {
    analysis.results(&InputStats::default()).1
}

fn analyse(today: &str, edits: &[&str], log: &Log) -> Findings {
    let mut analysis = Setup::new(today, edits).start();
    log.batches(&conf(today), 4096).iter().for_each(|batch| analysis.feed(batch));
    findings(&mut analysis)
}

fn percent(forecast: Option<Forecast>) -> Option<u32> {
    forecast.map(|it| (100.0 * it.hit_ratio.likely).round() as u32)
}

/// The likely hit ratio of each edit.
fn hits<const N: usize>(today: &str, edits: [&str; N], log: &Log) -> [Option<u32>; N] {
    let what_ifs = analyse(today, &edits, log).what_ifs;
    std::array::from_fn(|at| percent(what_ifs[at].forecast))
}

#[track_caller]
fn only_fix(today: &str, log: &Log) -> Fix {
    let mut fixes = analyse(today, &[], log).fixes;
    assert_eq!(fixes.len(), 1, "{fixes:#?}");
    fixes.remove(0)
}

fn ranges(count: u64, size: u64) -> Vec<Line<'static>> {
    (0..count).map(|at| Line { size, range: Some((at * MB, MB)), ..MISS }).collect()
}
