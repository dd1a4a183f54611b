//! Admission rules: one a file. Chang's URL cache is [`crate::cache::url_cache`].

mod adaptsize;
mod auxiliary;
pub(crate) mod custom;
mod delayed;
mod max_size;
mod two_level;

use crate::cache::admission::Admission;
use crate::policy::registry::AdmissionEntry;

/// Every admission rule, in the order in which they are listed to users.
pub(crate) const CATALOGUE: &[AdmissionEntry] =
    &[delayed::ENTRY, two_level::ENTRY, auxiliary::ENTRY, adaptsize::ENTRY, max_size::ENTRY];
