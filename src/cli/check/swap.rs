//! Whether swap.state and the swap files can be read, so that what Squid holds can be adopted.

use std::io::ErrorKind;

use super::Findings;
use crate::config::settings::Settings;
use crate::squid::swap::JournalError;

const CONSEQUENCE: &str = "Objects from before the daemon started are unknown until they hit, and \
                           URLs are kept in memory.";
const JOIN_THE_GROUP: &str = "run as a user in the group of the cache_dir (`proxy` on Debian), and \
                              let that group read it.";

pub(super) fn check(settings: &Settings, findings: &mut Findings) {
    if let Some(why) = settings.bar_to_adoption().filter(|_| !settings.swap_dirs.is_empty()) {
        return findings.warn(format!("swap.state is not used: {why}. {CONSEQUENCE}"), "");
    }
    for dir in &settings.swap_dirs {
        let journal = dir.journal.display();
        match (dir.check(), dir.check_files()) {
            (Ok(()), Ok(())) => {
                findings.fine(format!("{journal} and its swap files are readable."))
            }
            (Ok(()), Err(error)) => findings.warn(
                format!("Cannot read the swap files of {journal}: {error}. {CONSEQUENCE}"),
                if dir.files.is_some() { JOIN_THE_GROUP } else { "give --squid-conf." },
            ),
            (Err(error), _) => {
                let fix = match &error {
                    JournalError::Unreadable(it) if it.kind() == ErrorKind::PermissionDenied => {
                        JOIN_THE_GROUP
                    }
                    _ => "start Squid, or name the file with --swap-state.",
                };
                findings.warn(format!("Cannot read {journal}: {error}. {CONSEQUENCE}"), fix);
            }
        }
    }
}
