//! What Squid's `ufs`, `aufs` and `diskd` directories hold. Their files are only ever read.

mod directories;
mod file;
mod held;
mod journal;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

pub(crate) use self::directories::{SwapDir, chosen_dirs};
pub(crate) use self::file::SwapFile;
pub(crate) use self::held::HeldObjects;
pub(crate) use self::journal::{Journal, JournalError, Operation, Record};

/// What Squid files an object under: an MD5 of its method, its URL or store ID, and its Vary mark.
pub(crate) type StoreKey = [u8; 16];

/// The key of a GET for this whole URL or store ID, if the reply does not vary.
pub(crate) fn store_key(url: &[u8]) -> StoreKey {
    use md5::Digest;
    const GET: u8 = 1;
    md5::Md5::new().chain_update([GET]).chain_update(url).finalize().into()
}
