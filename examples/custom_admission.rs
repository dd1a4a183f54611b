//! `squid-lrv` with one more admission rule: `repeated`, which stores an object only when it is
//! asked for twice within a short time.
//!
//! It spares the disk more writes than `delayed`, which accepts a second request however late.
//!
//!     cargo run --example custom_admission -- \
//!         replay access.log --policy lru,repeated:within=600+lru --size 1GB

use std::process::ExitCode;

use serde::{Deserialize, Serialize};
use squid_lrv::{Access, AdmissionRule, AdmissionRuleEntry, Contents, Param, Registry, Speed};

/// Deriving serde's traits is all that it takes for the daemon to save and restore the rule.
#[derive(Serialize, Deserialize)]
struct Repeated {
    within_seconds: f32,
}

impl AdmissionRule for Repeated {
    fn admits(&self, access: &Access, _: &Contents) -> bool {
        access.count > 1 && access.gap <= self.within_seconds
    }
}

/// It takes constant time and does not need the object's size, so it can also steer Squid.
const REPEATED: AdmissionRuleEntry = AdmissionRuleEntry::new(
    "repeated",
    "Stores an object when it is asked for twice within a short time.",
    Speed::Constant,
    |params, _| {
        let within_seconds = params.number("within", 0.0..=1e6)? as f32;
        Ok(Box::new(Repeated { within_seconds }))
    },
)
.params(&[Param::new("within", "3600", "the most seconds between the two requests")]);

fn main() -> ExitCode {
    squid_lrv::main(Registry::standard().with_admission(REPEATED))
}
