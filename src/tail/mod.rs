//! Follows files through rotation and yields whole lines.

mod status;

pub(crate) use status::{LogCounters, LogKind, LogStatus};
