//! Finds the name that purges a victim, in the live cache or else in its swap file.

use std::io::ErrorKind;

use crate::config::settings::Settings;
use crate::live::{KeyScheme, Victim};
use crate::squid::swap::SwapFile;

/// A purge is logged with its name, so that must not hold a cookie or a token.
const HARMLESS_HEADERS: [&[u8]; 5] =
    [b"accept", b"accept-encoding", b"accept-language", b"origin", b"user-agent"];

pub(super) struct Named {
    /// Or the store ID. It may have a password in it.
    pub url: Vec<u8>,
    /// Empty unless the reply varies. Squid makes a key from the URL and the Vary mark end to end,
    /// so a purge of the two as one URL removes the variant.
    pub mark: Vec<u8>,
}

/// Why no request can name a victim.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Unnamed {
    /// Its file is gone, or holds another object.
    Vanished,
    /// It was stored for this URL, and is a marker or has a mark that cannot be sent.
    Variant(Vec<u8>),
    Unreadable,
}

pub(super) fn find(victim: &Victim, naming: &KeyScheme, of: &Settings) -> Result<Named, Unnamed> {
    if let Some(url) = &victim.url {
        return Ok(Named { url: url.to_vec(), mark: Vec::new() });
    }
    let path = victim.file.and_then(|file| {
        let dir = of.adoptable_dirs().iter().find(|dir| dir.index == u32::from(file.dir))?;
        Some(dir.files.as_ref()?.path(file.file))
    });
    let file = match SwapFile::read(&path.ok_or(Unnamed::Unreadable)?) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Err(Unnamed::Vanished),
        read => read.ok().flatten().ok_or(Unnamed::Unreadable)?,
    };
    let can_be_sent = file.vary.as_deref().is_none_or(is_harmless);
    let mark = file.vary.unwrap_or_default();
    if can_be_sent && naming.key_of_name(&[&file.url[..], &mark].concat()) == victim.key {
        Ok(Named { url: file.url, mark })
    } else if naming.key(&file.key) == victim.key {
        Err(Unnamed::Variant(file.url))
    } else {
        Err(Unnamed::Vanished)
    }
}

/// A mark of several headers has spaces, which Squid takes out of a URL.
fn is_harmless(mark: &[u8]) -> bool {
    let header = mark.split(|&byte| byte == b'=').next().unwrap_or_default();
    HARMLESS_HEADERS.contains(&header) && !mark.contains(&b' ')
}

#[cfg(test)]
#[test]
fn only_the_mark_of_one_harmless_header_is_sent() {
    let sent = [r#"accept-encoding="gzip,%20br""#, "accept-encoding"];
    let kept = ["", r#"cookie="id%3D7""#, r#"accept="a", cookie="id%3D7""#, "accept, cookie"];
    assert!(sent.iter().all(|mark| is_harmless(mark.as_bytes())));
    assert!(!kept.iter().any(|mark| is_harmless(mark.as_bytes())));
}
