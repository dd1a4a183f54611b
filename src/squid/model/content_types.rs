//! The content types of hits, for logs that show a type only when it is fetched.

use serde::{Deserialize, Serialize};

use super::recent::Recent;
use crate::collections::hash::url_key;
use crate::squid::log::content_types::{ContentTypes, TypeId};
use crate::squid::log::url;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct FetchedTypes {
    names: ContentTypes,
    /// By the object's key, and by a hash of its extension for objects that were never fetched.
    latest: Recent<TypeId>,
}

impl FetchedTypes {
    pub fn within(memory_bytes: u64) -> Self {
        Self { names: ContentTypes::default(), latest: Recent::within(memory_bytes) }
    }

    /// Remembers a type that was logged, or recalls one that was not.
    pub fn recall(&mut self, key: u64, url: &[u8], logged: Option<&[u8]>) -> Option<&[u8]> {
        let name = url::file_name(url);
        let extension = memchr::memrchr(b'.', name).map(|dot| url_key(&name[dot..], 0));
        let id = match logged {
            Some(logged) => self.names.id(logged)?,
            None => self.latest.get(key).or_else(|| self.latest.get(extension?))?,
        };
        self.latest.insert(key, id);
        if let Some(extension) = extension.filter(|_| logged.is_some()) {
            self.latest.insert(extension, id);
        }
        self.names.name(id)
    }
}
