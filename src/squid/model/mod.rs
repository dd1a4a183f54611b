//! What squid.conf's caching directives do to a request.
//!
//! A [`Model`] is one configuration. A [`Translator`] turns the requests that one Squid logged into
//! those that the stores of a Squid with another model would have seen. The stores themselves are
//! in [`super::layout`].

mod acl;
mod content_types;
mod freshness;
mod ranges;
mod refresh;
mod store_id;
mod translate;
mod workers;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

pub(crate) use self::acl::{Asked, RuleList};
use self::ranges::Ranges;
pub(crate) use self::refresh::{Dates, Patterns};
pub(crate) use self::store_id::Naming;
pub(crate) use self::translate::{Memory, Translator};
pub(crate) use super::conf::FILE_HELPER;
use super::conf::edit::{Edit, EditError, Edited};
use super::conf::{Directive, STORE_DIRECTIVES, SquidConf, is_on};
use super::profile::{Rules, SquidProfile, Workers};
use crate::cache::layout::StoreRules;
use crate::collections::hash::url_key;
use crate::collections::recent;
pub(crate) use crate::collections::recent::Recent;

/// The caching directives of one squid.conf.
#[derive(Debug)]
pub(crate) struct Model {
    pub profile: SquidProfile,
    pub cache: RuleList,
    pub store_miss: RuleList,
    pub send_hit: RuleList,
    pub naming: Naming,
    pub patterns: Patterns,
    pub ranges: Ranges,
    /// The requests that may be collapsed; `None` with `collapsed_forwarding off`.
    pub collapsing: Option<RuleList>,
    /// The largest body that any of its stores takes.
    pub largest_bytes: u64,
    /// Whether any rule looks at the content type.
    pub reads_types: bool,
    /// A sentence for each line that could not be read, which makes the model wrong.
    pub faults: Vec<String>,
    /// Read again for the first edit, and kept for the others.
    conf: OnceLock<SquidConf>,
}

impl Model {
    const DIRECTIVES: &str =
        "cache store_miss send_hit collapsed_forwarding collapsed_forwarding_access";

    /// Whether a directive is modelled. Each part lists those that it reads.
    pub fn reads(name: &str) -> bool {
        [
            Self::DIRECTIVES,
            STORE_DIRECTIVES,
            Naming::DIRECTIVES,
            Patterns::DIRECTIVES,
            Ranges::DIRECTIVES,
        ]
        .iter()
        .any(|list| list.split(' ').any(|it| it == name))
    }

    pub fn edited(&self, edit: &Edit) -> Result<Edited, EditError> {
        if let Some(conf) = self.conf.get() {
            return conf.edited(edit);
        }
        let conf = SquidConf { profile: self.profile.clone(), ..self.profile.source.conf()? };
        self.conf.get_or_init(|| conf).edited(edit)
    }

    /// The absolute path of a file in the folder of squid.conf.
    pub fn beside(&self, name: impl AsRef<Path>) -> PathBuf {
        self.profile.source.beside(name)
    }

    pub fn of(profile: &SquidProfile) -> Self {
        let directives = profile.source.directives();
        let mut faults = Vec::new();
        let mut acls = acl::Acls::new(directives);
        let on_disk = profile.dirs.iter().map(|dir| dir.max_object_bytes).max().unwrap_or(0);
        let in_memory = profile.max_object_in_memory_bytes.min(profile.memory_bytes);
        Self {
            cache: acls.rule_list("cache"),
            store_miss: acls.rule_list("store_miss"),
            send_hit: acls.rule_list("send_hit"),
            naming: Naming::read(&profile.source, &mut acls),
            patterns: Patterns::read(directives, &mut faults),
            ranges: Ranges::read(directives, &mut acls, &mut faults),
            collapsing: is_on(directives, "collapsed_forwarding")
                .then(|| acls.rule_list("collapsed_forwarding_access")),
            largest_bytes: on_disk.max(in_memory),
            reads_types: acls.read_types(),
            profile: profile.clone(),
            faults: [faults, acls.faults].concat(),
            conf: OnceLock::new(),
        }
    }

    /// The first of its faults that `other` does not have, in whichever file and line.
    pub fn fault_beyond(&self, other: &Self) -> Option<&str> {
        let problem = |fault| str::split_once(fault, ": ").map(|(_, problem)| problem);
        let is_new = |fault| other.faults.iter().all(|known| problem(known) != problem(fault));
        self.faults.iter().map(String::as_str).find(|&fault| is_new(fault))
    }

    pub fn directives(&self) -> &[Directive] {
        self.profile.source.directives()
    }

    pub fn stores(&self) -> StoreRules {
        Rules::Squid(self.profile.clone()).stores()
    }

    /// Whether its policy evicts `Vary` markers first.
    pub fn loses_markers(&self) -> bool {
        crate::engine::warm_up::loses_markers(super::layout::squid_policy(&self.profile))
    }

    /// The lists that can keep a reply out of the cache, or a hit from being served.
    pub fn bars(&self) -> [&RuleList; 3] {
        [&self.cache, &self.store_miss, &self.send_hit]
    }

    /// Equal for two models that hand their stores the same requests.
    pub fn signature_of_rules(&self) -> u64 {
        let parts = (
            self.bars().map(RuleList::signature),
            self.naming.signature(),
            self.patterns.signature,
            self.ranges.signature,
            self.collapsing.as_ref().map(RuleList::signature),
            self.profile.workers,
        );
        signature(&format!("{parts:?}"), 0)
    }

    /// Whether the two hand their stores the same requests, so that one engine can simulate both.
    pub fn translates_like(&self, other: &Self) -> bool {
        // Whether a part brings its whole file, and which worker has a copy, go by the stores too.
        let is_blind_to_stores = self.profile.workers == Workers::OneCache
            && (self.ranges.are_default() || self.largest_bytes == other.largest_bytes);
        self.signature_of_rules() == other.signature_of_rules()
            && (is_blind_to_stores || self.stores() == other.stores())
    }

    /// Equal for two models that treat every request alike.
    pub fn signature(&self) -> u64 {
        signature(&format!("{:?}", self.stores()), self.signature_of_rules())
    }

    /// The lines of one directive, as the operator wrote them.
    pub fn lines(&self, name: &str) -> Vec<&str> {
        let mut lines = Vec::new();
        for directive in self.profile.source.views.iter().flatten().filter(|it| it.name == name) {
            if !lines.contains(&directive.source.trim()) {
                lines.push(directive.source.trim());
            }
        }
        lines
    }
}

/// How the names start of the ACLs that our edits define for logins by a token.
pub(crate) const TOKEN_ACL: &str = "lrv_token_";

/// Adds `text` to a digest of what some lines mean.
fn signature(text: &str, so_far: u64) -> u64 {
    url_key(text.as_bytes(), so_far)
}
