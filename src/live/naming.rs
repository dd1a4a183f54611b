//! How the live cache names objects: by the real cache's own keys.
//!
//! The real cache lists what it holds by those keys, without URLs. Only under the same keys can a
//! later request be matched to an object from that list. An object's *name* is what its key is made
//! from: its URL, or the ID that the real cache has for that.

use std::borrow::Cow;
use std::sync::Arc;

use crate::collections::hash::url_key;

/// Gives a URL's ID, if it has one.
pub(crate) type IdRule = Arc<dyn Fn(&[u8]) -> Option<Vec<u8>> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct KeyScheme {
    /// Secret, so that clients cannot choose URLs whose keys collide.
    pub seed: u64,
    /// The real cache's key for the plain reply with this name.
    pub real_key: fn(&[u8]) -> [u8; 16],
    /// What is left of a URL where the input cuts it short.
    pub cut_short: fn(&[u8]) -> &[u8],
    /// Whether the input has cut this URL short, so that it stands for many.
    pub is_cut_short: fn(&[u8]) -> bool,
    /// The URL without any user name and password.
    pub without_login: fn(&[u8]) -> Cow<'_, [u8]>,
    pub id_rule: Option<IdRule>,
    /// The part of a name that the URLs of one object have in common.
    pub common_part: fn(&[u8]) -> &[u8],
    /// It changes whenever the last two do. The other functions never change.
    pub signature: u64,
}

impl PartialEq for KeyScheme {
    fn eq(&self, other: &Self) -> bool {
        (self.seed, self.signature) == (other.seed, other.signature)
    }
}

impl std::fmt::Debug for KeyScheme {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_struct("KeyScheme").field("signature", &self.signature).finish_non_exhaustive()
    }
}

impl KeyScheme {
    #[inline]
    pub fn key(&self, real_key: &[u8; 16]) -> u64 {
        url_key(real_key, self.seed)
    }

    /// The URL must be spelled as the input spells it.
    #[inline]
    pub fn name<'a>(&self, url: &'a [u8]) -> Cow<'a, [u8]> {
        self.id_rule.as_ref().and_then(|rule| rule(url)).map_or(Cow::Borrowed(url), Cow::Owned)
    }

    #[inline]
    pub fn key_of_name(&self, name: &[u8]) -> u64 {
        self.key(&(self.real_key)(name))
    }

    #[inline]
    pub fn key_of_url(&self, url: &[u8]) -> u64 {
        self.key_of_name(&self.name(url))
    }

    pub(super) fn family(&self, name: &[u8]) -> u64 {
        url_key((self.common_part)(name), self.seed)
    }

    /// The key that format 1 of the state has for this URL.
    pub(super) fn old_key(&self, url: &[u8]) -> u64 {
        url_key(url, self.seed)
    }
}
