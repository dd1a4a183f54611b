//! The sites whose misses cost the most bytes, in bounded memory.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::figures::SiteMisses;

/// When this many hosts are known, the lighter half is dropped. A total is thus a lower bound.
const TRACKED: usize = 4096;
const SHOWN: usize = 20;
const LONGEST_HOST: usize = 255;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Sites(BTreeMap<Vec<u8>, u64>);

/// The host and port of a URL, without any user name or password.
fn host(url: &[u8]) -> Option<&[u8]> {
    let rest = &url[memchr::memmem::find(url, b"://")? + 3..];
    let authority = &rest[..memchr::memchr3(b'/', b'?', b'#', rest).unwrap_or(rest.len())];
    let host = authority.rsplit(|&byte| byte == b'@').next()?;
    Some(&host[..host.len().min(LONGEST_HOST)])
}

impl Sites {
    pub fn missed(&mut self, url: &[u8], bytes: u64) {
        let Some(host) = host(url) else { return };
        if let Some(total) = self.0.get_mut(host) {
            *total = total.saturating_add(bytes);
            return;
        }
        if self.0.len() >= TRACKED {
            self.0 =
                self.heaviest(TRACKED / 2).map(|(host, bytes)| (host.to_vec(), bytes)).collect();
        }
        self.0.insert(host.to_vec(), bytes);
    }

    pub fn figures(&self) -> Vec<SiteMisses> {
        let site = |(host, missed_bytes): (&[u8], u64)| SiteMisses {
            host: String::from_utf8_lossy(host).into_owned(),
            missed_bytes,
        };
        self.heaviest(SHOWN).map(site).collect()
    }

    fn heaviest(&self, count: usize) -> impl Iterator<Item = (&[u8], u64)> {
        let mut all: Vec<(&[u8], u64)> = self.0.iter().map(|(host, &n)| (&host[..], n)).collect();
        all.sort_by_key(|&(_, bytes)| std::cmp::Reverse(bytes));
        all.into_iter().take(count)
    }
}

#[cfg(test)]
#[test]
fn a_heavy_site_outlasts_a_crowd_and_shows_no_password() {
    let mut sites = Sites::default();
    for n in 0..20_000 {
        sites.missed(format!("http://h{n}.example/").as_bytes(), 10);
        sites.missed(b"ftp://pat:secret@big.example:21/a@b", 5);
    }
    assert!(sites.0.len() <= TRACKED);
    let top = SiteMisses { host: "big.example:21".into(), missed_bytes: 100_000 };
    assert_eq!(sites.figures()[0], top);
}
