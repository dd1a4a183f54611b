//! Finds a victim's URL, in the live cache or else in its swap file.

use std::io::ErrorKind;

use crate::config::settings::Settings;
use crate::live::{Naming, Victim};
use crate::squid::swap::SwapFile;

/// Why no request can name a victim.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Unnamed {
    /// Its file is gone, or holds another object.
    Vanished,
    /// It was stored for this URL, which alone does not select it.
    Variant(Vec<u8>),
    Unreadable,
}

/// The URL may have a password in it.
pub(super) fn find(victim: &Victim, naming: &Naming, of: &Settings) -> Result<Vec<u8>, Unnamed> {
    if let Some(url) = &victim.url {
        return Ok(url.to_vec());
    }
    let path = victim.file.and_then(|file| {
        let dir = of.adoptable_dirs().iter().find(|dir| dir.index == u32::from(file.dir))?;
        Some(dir.files.as_ref()?.path(file.file))
    });
    let file = match SwapFile::read(&path.ok_or(Unnamed::Unreadable)?) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Err(Unnamed::Vanished),
        read => read.ok().flatten().ok_or(Unnamed::Unreadable)?,
    };
    if file.vary.is_none() && naming.key_of_url(&file.url) == victim.key {
        Ok(file.url)
    } else if naming.key(&file.key) == victim.key {
        Err(Unnamed::Variant(file.url))
    } else {
        Err(Unnamed::Vanished)
    }
}
