//! One request, as the chain of causes looks at it.

use super::eviction::Kind;
use super::objects::Past;
use crate::cache::request::{Batch, Facts, Request, SizeSource, Storable};
use crate::collections::hash::{scatter, url_key};
use crate::squid::log::search::last_slash;
use crate::squid::log::url;
use crate::squid::model::Asked;
use crate::units::KB;

/// The headers of two replies with the same body differ by less than this.
const HEADER_JITTER_BYTES: u32 = 64;
/// Smaller replies are too easily of one size by chance, where sizes are exact and where not.
const TELLING_BYTES: u64 = KB / 2;
const TELLING_ESTIMATED_BYTES: u64 = 2 * KB;
/// From here on, one size under one path is one file, however many others the path serves.
const UNIQUE_BYTES: u64 = 256 * KB;

#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    pub batch: &'a Batch,
    pub logged: &'a Request,
    /// The same under today's squid.conf.
    pub seen: &'a Request,
}

impl<'a> Line<'a> {
    #[inline]
    pub fn has(&self, any: Facts) -> bool {
        self.logged.facts.has(any)
    }

    #[inline]
    pub fn url(&self) -> &'a [u8] {
        self.batch.url(self.logged.url)
    }

    pub fn asked(&self) -> Asked<'a> {
        let content_type = self.batch.content_type(self.logged);
        Asked::of(self.logged, self.url(), content_type)
    }

    /// Whether the log hides a query that is part of the object's name.
    #[inline]
    pub fn is_stripped(&self) -> bool {
        self.has(Facts::STRIPPED_QUERY) && self.seen.key == self.logged.key
    }

    /// Whether nothing but its size tells which of its URL's queries this was.
    #[inline]
    pub fn is_guessed(&self) -> bool {
        self.has(Facts::GUESSED_QUERY) && self.is_stripped()
    }

    /// Names the object. All the variants and all the workers' copies of one have the same key.
    #[inline]
    pub fn key(&self) -> u64 {
        match self.is_stripped() {
            false => self.seen.key,
            true if self.is_guessed() => scatter(self.seen.key ^ (self.seen.size / KB)),
            true => self.logged.object_key(),
        }
    }

    /// A key that is the same for this file under another query, or else on another host, with
    /// whether it is the former. Only the first sight of an object needs it.
    #[inline]
    pub fn alias(&self, seed: u64) -> Option<(u64, bool)> {
        let (url, size) = (self.url(), self.seen.size);
        if !self.has_telling_size()
            || self.has(Facts::STRIPPED_QUERY)
            || self.seen.key != self.logged.key
        {
            return None;
        }
        let path = if self.has(Facts::QUERY) { url::without_query(url) } else { url };
        let class = size / (4 * KB);
        if path.len() < url.len() {
            return Some((url_key(path, seed ^ if size < UNIQUE_BYTES { 0 } else { class }), true));
        }
        // The file's name and its folder, unless that is the host.
        let folder = last_slash(path)?;
        let start = last_slash(&path[..folder]).filter(|&at| at > "https:/".len());
        let name = &path[start.unwrap_or(folder)..];
        (folder + 1 < path.len()).then(|| (url_key(name, !seed ^ class), false))
    }

    pub fn kind(&self) -> Kind {
        if self.has(Facts::QUERY | Facts::STRIPPED_QUERY) {
            return Kind::Query;
        }
        if self.is_page() { Kind::Page } else { Kind::File }
    }

    pub fn is_page(&self) -> bool {
        match self.batch.content_type(self.logged) {
            Some(b"text/html" | b"text/plain" | b"text/xml") => true,
            Some(b"application/json" | b"application/xml") => true,
            Some(b"-") => !self.has(Facts::NOT_MODIFIED),
            _ => false,
        }
    }

    #[inline]
    pub fn is_sized(&self) -> bool {
        self.seen.size_source != SizeSource::Unknown
    }

    #[inline]
    pub fn has_telling_size(&self) -> bool {
        let is_exact = self.seen.size_source == SizeSource::Exact;
        self.seen.size >= if is_exact { TELLING_BYTES } else { TELLING_ESTIMATED_BYTES }
    }

    /// Whether store.log shows that Squid let a whole reply go at once.
    #[inline]
    pub fn is_released(&self) -> bool {
        self.has(Facts::RELEASED)
            && matches!(self.logged.storable, Storable::Released | Storable::No)
    }

    #[inline]
    pub fn modified_digest(&self) -> u8 {
        if self.logged.modified == 0 {
            0
        } else {
            (scatter(self.logged.modified.into()) as u8).max(1)
        }
    }

    /// By how much its size differs from the one remembered.
    pub fn size_gap(&self, past: &Past) -> u32 {
        (self.seen.size as u32).abs_diff(past.size)
    }

    /// Whether the logs show that the reply is not the one remembered.
    pub fn differs_from(&self, past: &Past) -> bool {
        let digest = self.modified_digest();
        self.is_sized() && past.size != 0 && self.size_gap(past) > HEADER_JITTER_BYTES
            || digest != 0 && past.digest != 0 && digest != past.digest
    }
}
