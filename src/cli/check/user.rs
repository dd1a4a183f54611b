//! What Squid's user may do, worked out from owners and modes, since we may be another user.

use std::ffi::CString;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use nix::unistd::{Gid, Group, Uid, User, getgrouplist};

use super::named;
use crate::squid::conf::SquidConf;

pub(super) const WRITE: u32 = 0o2;
pub(super) const EXECUTE: u32 = 0o1;

pub(super) struct SquidUser {
    pub name: String,
    /// The name of its main group.
    pub group: String,
    uid: Uid,
    groups: Vec<Gid>,
}

impl SquidUser {
    pub fn of(squid: &SquidConf) -> Option<Self> {
        let value = |name| named(squid, name).last()?.args.first().map(String::as_str);
        let by_name = |name| User::from_name(name).ok()?;
        // A Squid that root did not start stays as it was, and the log that it made says as whom.
        let owner = squid.access_logs.first().and_then(|log| fs::metadata(&log.path).ok());
        let owner = owner.map(|log| Uid::from_raw(log.uid())).filter(|uid| !uid.is_root());
        let user = owner
            .and_then(|uid| User::from_uid(uid).ok()?)
            .or_else(|| value("cache_effective_user").and_then(by_name))
            .or_else(|| ["proxy", "squid"].into_iter().find_map(by_name))?;
        let groups = match value("cache_effective_group") {
            Some(group) => vec![Group::from_name(group).ok()??.gid],
            None => getgrouplist(&CString::new(user.name.as_str()).ok()?, user.gid).ok()?,
        };
        let gid = *groups.first()?;
        let group = Group::from_gid(gid).ok()?.map_or(gid.to_string(), |group| group.name);
        Some(Self { name: user.name, group, uid: user.uid, groups })
    }

    /// The file, or the folder above it, that denies this user the `right`.
    pub fn obstacle(&self, path: &Path, right: u32) -> Option<PathBuf> {
        let path = fs::canonicalize(path).ok()?;
        let denies = |step: &&Path| {
            let Ok(file) = fs::metadata(step) else { return false };
            let shift = match Gid::from_raw(file.gid()) {
                _ if file.uid() == self.uid.as_raw() => 6,
                gid if self.groups.contains(&gid) => 3,
                _ => 0,
            };
            file.mode() >> shift & if *step == path { right } else { EXECUTE } == 0
        };
        path.ancestors().filter(denies).last().map(Path::to_owned)
    }
}
