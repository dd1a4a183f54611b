//! How the live cache names objects: by the real cache's own keys.
//!
//! The real cache lists what it holds by those keys, without URLs. Only under the same keys can a
//! later request be matched to an object from that list.

use std::borrow::Cow;

use crate::collections::hash::url_key;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Naming {
    /// Secret, so that clients cannot choose URLs whose keys collide.
    pub seed: u64,
    /// The real cache's key for the plain reply to a request for this URL.
    pub real_key: fn(&[u8]) -> [u8; 16],
    /// Whether the input has cut this URL short, so that it stands for many.
    pub is_cut_short: fn(&[u8]) -> bool,
    /// The URL without any user name and password.
    pub without_login: fn(&[u8]) -> Cow<'_, [u8]>,
}

/// The functions are the same throughout a process.
impl PartialEq for Naming {
    fn eq(&self, other: &Self) -> bool {
        self.seed == other.seed
    }
}

impl Naming {
    #[inline]
    pub fn key(&self, real_key: &[u8; 16]) -> u64 {
        url_key(real_key, self.seed)
    }

    /// The URL must be spelled as the input spells it.
    #[inline]
    pub fn key_of_url(&self, url: &[u8]) -> u64 {
        self.key(&(self.real_key)(url))
    }

    /// The key that format 1 of the state has for this URL.
    pub(super) fn old_key(&self, url: &[u8]) -> u64 {
        url_key(url, self.seed)
    }
}
