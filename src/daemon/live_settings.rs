//! What the settings mean for the live cache and for steering.

use std::sync::Arc;

use super::guards::Tolerance;
use crate::cache::request::DiskFile;
use crate::config::settings::Settings;
use crate::engine::figures::ratio;
use crate::live::{KeyScheme, LiveSettings};
use crate::squid::log::url;
use crate::squid::model::{self, Asked, Model};
use crate::squid::profile::{DirKind, Rules, SquidProfile};
use crate::squid::swap::{self, SwapDir};
use crate::squid::wiring;

impl Settings {
    pub fn live(&self, seed: u64) -> LiveSettings {
        let size_bytes = self.squid().map_or(0, SquidProfile::capacity_bytes).max(self.live_bytes);
        let marks = self.swap_dirs.iter().filter_map(SwapDir::journal_mark);
        // Rounded, so that a reload seldom finds it changed.
        let records = marks.map(|(_, records)| records).sum::<u64>().next_power_of_two();
        LiveSettings {
            policy: self.live_policy.clone(),
            size_bytes: self.live_bytes,
            rules: self.engine.rules.clone(),
            has_disk_events: !self.store_logs.is_empty(),
            reports_all_removals: !self.has_rock() && !self.has_separate_dirs(),
            has_one_owner: !self.swap_dirs.is_empty() && !self.has_separate_dirs(),
            hides_queries: self.hides_queries(),
            // Without store.log none is sent, so the doomed need not be kept for the purger.
            purges: self.purge.as_ref().is_some_and(|it| it.dry_run || !self.store_logs.is_empty()),
            dry_run: self.purge.as_ref().is_some_and(|purge| purge.dry_run),
            memory_bytes: self.live_memory_bytes,
            most_objects: records.max(size_bytes / self.engine.rules.disk.block_bytes),
            spare_memory_bytes: physical_memory_bytes() / 3,
            url_cache_entries: self.engine.url_cache_entries,
            url_cache_order: self.engine.url_cache_order,
            naming: self.naming(seed),
        }
    }

    fn naming(&self, seed: u64) -> KeyScheme {
        let mut naming = KeyScheme {
            seed,
            real_key: swap::store_key,
            cut_short: url::stripped,
            is_cut_short: |url| url.ends_with(b"?"),
            without_login: url::without_credentials,
            id_rule: None,
            common_part: |name| name,
            signature: 0,
        };
        let Some(squid) = self.squid().filter(|squid| squid.has_store_ids()) else { return naming };
        let store_ids = Model::of(squid).naming;
        naming.signature = store_ids.signature();
        if let model::Naming::ByRules(rules) = store_ids {
            let id =
                move |url: &[u8]| rules.id(&Asked::get(url), &mut Vec::new()).map(<[u8]>::to_vec);
            naming.id_rule = Some(Arc::new(id));
        } else {
            naming.common_part = url::file_name;
        }
        naming
    }

    pub(super) fn is_helper_wired(&self) -> bool {
        self.squid().is_some_and(|squid| squid.helper_wired)
    }

    pub(super) fn is_wiring_unsafe(&self) -> bool {
        let wired = self.squid().filter(|squid| squid.helper_wired);
        wired.is_some_and(|squid| wiring::skipped_rule(squid.source.directives()).is_some())
    }

    /// Whether squid.conf is known, and does not ask the helper.
    pub(super) fn is_helper_missing(&self) -> bool {
        self.squid().is_some_and(|squid| !squid.helper_wired)
    }

    pub(super) fn is_steered(&self) -> bool {
        self.sends_purges() || self.is_helper_wired()
    }

    pub(super) fn sends_purges(&self) -> bool {
        self.purge.as_ref().is_some_and(|purge| !purge.dry_run)
    }

    /// Whether a URL in the log can be taken for the one that Squid filed its object under.
    pub fn logs_whole_urls(&self) -> bool {
        self.access_logs.iter().all(|log| log.format.names_hosts())
    }

    /// Whether the mirror, like the live cache, knows nothing of what Squid held at the start.
    pub(super) fn is_mirror_cold(&self) -> bool {
        !self.squid().is_some_and(SquidProfile::has_store_ids)
            && self.swap_dirs.iter().all(|dir| dir.check().is_err())
    }

    pub(super) fn tolerance(&self) -> Tolerance {
        let size_share = self.squid().map(|squid| ratio(self.live_bytes, squid.capacity_bytes()));
        let size_share = size_share.filter(|_| self.sends_purges()).unwrap_or(1.0);
        let turnover_bytes = self.squid().map_or(0, SquidProfile::capacity_bytes);
        Tolerance { loss: self.max_hit_loss, size_share, turnover_bytes }
    }

    pub(super) fn hides_queries(&self) -> bool {
        self.strips_queries && !self.access_logs.iter().all(|log| log.format.shows_queries())
    }

    /// Why the journals are of no use to the live cache, even if they can be read.
    pub fn bar_to_adoption(&self) -> Option<&'static str> {
        if self.has_separate_dirs() {
            Some("the workers have separate directories")
        } else if !self.logs_whole_urls() {
            Some("the access log does not have whole URLs")
        } else {
            None
        }
    }

    pub(super) fn adoptable_dirs(&self) -> &[SwapDir] {
        if self.bar_to_adoption().is_some() { &[] } else { &self.swap_dirs }
    }

    /// store.log does not show what leaves a `rock`.
    fn has_rock(&self) -> bool {
        let is_rock = |kind| matches!(kind, DirKind::Rock { .. });
        self.squid().is_some_and(|squid| squid.dirs.iter().any(|dir| is_rock(dir.kind)))
    }

    /// Whether store.log would show this file's removal.
    pub(super) fn logs_removal_of(&self, file: DiskFile) -> bool {
        !self.has_rock() || self.swap_dirs.iter().any(|dir| dir.index == u32::from(file.dir))
    }

    fn has_separate_dirs(&self) -> bool {
        self.swap_dirs.iter().any(|dir| dir.worker > 0)
    }

    fn squid(&self) -> Option<&SquidProfile> {
        if let Rules::Squid(squid) = &self.rules { Some(squid) } else { None }
    }
}

pub(super) fn physical_memory_bytes() -> u64 {
    // SAFETY: sysconf only reads, and gives -1 for what it does not know.
    let [pages, page_bytes] =
        [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    u64::try_from(pages).map_or(u64::MAX, |pages| pages.saturating_mul(page_bytes as u64))
}
