//! The window, the sites and the saved state.

use super::*;
use crate::cache::request::{Cut, OtherKind, OtherLine};
use crate::units::{DAY, HOUR, WEEK};

impl Log {
    fn tunnel(&mut self, host: &str, bytes: u64) {
        let (after, url) = (self.batch.requests.len() as u32, self.batch.push_url(host.as_bytes()));
        let line = OtherLine {
            after,
            kind: OtherKind::Tunnel,
            status: 200,
            time_ms: self.now_ms,
            bytes,
            url,
        };
        self.batch.others.push(line);
    }

    /// In each hour a hit, and a tunnel to this site.
    fn hours(&mut self, seconds: u64, tunnels: &str) {
        for _ in 0..seconds / HOUR {
            self.now_ms += HOUR * 1000 - 100;
            self.add("http://www.example/", KB, true);
            self.tunnel(tunnels, MB);
        }
    }
}

fn sites(diagnosis: &Diagnosis) -> Vec<(String, u64)> {
    diagnosis.report(None).sites.into_iter().map(|it| (it.site, it.requests)).collect()
}

#[test]
fn the_report_covers_the_window_and_the_totals_all() {
    let (mut diagnosis, mut log) = (diagnosis(), Log::default());
    diagnosis.set_window(Some(WEEK));
    diagnosis.list_sites(&[".old.example".into()]);
    log.hours(30 * DAY, "a.old.example:443");
    log.hours(WEEK, "b.example:443");
    log.hours(HOUR, "c.example:443");
    log.feed(&mut diagnosis, None);
    assert_eq!(sites(&diagnosis), [("b.example".into(), 6 * 24), ("c.example".into(), 1)]);
    assert_eq!(diagnosis.report(None).requests, 2 * (6 * 24 + 1));
    assert_eq!(diagnosis.totals()[Cause::Tunnels].requests, 37 * 24 + 1);
    assert_eq!(diagnosis.listed()[0].1[Cause::Tunnels].bytes, 30 * 24 * MB);

    diagnosis.reconfigure(Some(&model("cache_mem 1 MB")));
    assert_eq!((diagnosis.report(None).requests, sites(&diagnosis)), (0, vec![]));
    assert_eq!(diagnosis.totals().all().requests, 2 * (37 * 24 + 1));
}

#[test]
fn neither_a_batchs_end_nor_a_restart_changes_anything() {
    let (mut log, _) = full_caches::play("lru", &[5000], 6000);
    log.hours(2 * DAY, "a.example:443");
    let set_up = |mut diagnosis: Diagnosis| {
        diagnosis.set_window(Some(WEEK));
        diagnosis.list_sites(&["private.example".into()]);
        diagnosis
    };
    let (mut whole, mut parted) = (set_up(diagnosis()), set_up(diagnosis()));
    let (expected, mut causes, mut from) = (log.feed(&mut whole, None), Vec::new(), Cut::default());
    for to in
        [1, 999, 1000, 6010].map(|at| log.batch.cut_after(at)).into_iter().chain([log.batch.end()])
    {
        let (mut part, mut saved) = (Log::default(), Vec::new());
        part.batch.append_part(&log.batch, std::mem::replace(&mut from, to), to);
        causes.extend(part.feed(&mut parted, None));
        parted.save(&mut saved).unwrap();
        parted = diagnosis();
        parted.load(&mut &saved[..]).unwrap();
        parted = set_up(parted);
    }
    assert_eq!(causes, expected);
    assert_eq!(parted.report(None), whole.report(None));
    assert_eq!((parted.totals(), parted.listed()), (whole.totals(), whole.listed()));
}

#[test]
fn a_million_hosts_take_bounded_memory_and_hide_no_heavy_one() {
    let mut diagnosis = Diagnosis::new(24 * MB, 0);
    for thousand in 0..1000 {
        let mut log = Log::default();
        for host in 0..1000 {
            log.add(&format!("http://{host}.{thousand}.example/"), KB, false);
        }
        log.tunnel("heavy.example:443", 10 * KB);
        log.feed(&mut diagnosis, None);
    }
    let mut saved = Vec::new();
    diagnosis.save(&mut saved).unwrap();
    assert!(saved.len() < 2 * MB as usize, "{}", saved.len());
    assert_eq!(sites(&diagnosis)[0], ("heavy.example".into(), 1000));
    assert_eq!(diagnosis.totals()[Cause::FirstRequest].requests, 1_000_000);
}

#[test]
fn a_host_stays_text_and_is_nowhere_else_in_the_report() {
    let (mut diagnosis, mut log) = (diagnosis(), Log::default());
    (0..3).for_each(|_| _ = log.add("http://\u{1b}[2Jsecret.example:81/a", KB, false));
    log.feed(&mut diagnosis, None);
    assert_eq!(sites(&diagnosis), [("\u{FFFD}[2Jsecret.example".into(), 3)]);
    let hidden = serde_json::to_string(&diagnosis.report(None).without_sites()).unwrap();
    assert!(hidden.contains("never_hits") && !hidden.contains("secret"), "{hidden}");
}
