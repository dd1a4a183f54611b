//! Notices when steering could harm Squid. Most alerts then leave Squid to itself.

mod baseline;
mod breaker;
mod htcp;
mod logs;

pub(crate) use self::breaker::{Acts, Breaker, Gain, Reading, Tolerance};
pub(super) use self::htcp::ClrWatch;
pub(super) use self::logs::{LogCounts, LogWatch};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Alert {
    NoStoreLog,
    StoreLogSilent,
    Unparsed,
    MemoryFull,
    LosingHits,
    Stalled,
    PartialUrls,
    SquidMemory,
    Forwarded,
    UnsafeWiring,
    WriteBudget,
}

impl Alert {
    pub const ALL: [Self; 11] = [
        Self::NoStoreLog,
        Self::StoreLogSilent,
        Self::Unparsed,
        Self::MemoryFull,
        Self::LosingHits,
        Self::Stalled,
        Self::PartialUrls,
        Self::SquidMemory,
        Self::Forwarded,
        Self::UnsafeWiring,
        Self::WriteBudget,
    ];

    pub fn stops_purges(self) -> bool {
        !matches!(self, Self::UnsafeWiring | Self::WriteBudget)
    }

    /// Admission needs no store.log, and sends nothing to Squid.
    pub fn stops_refusals(self) -> bool {
        use Alert::*;
        matches!(self, Unparsed | MemoryFull | LosingHits | Stalled | PartialUrls)
    }

    /// As in `STATUS` and the metrics.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    /// What is wrong, what follows from it, and what to do.
    pub fn text(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::NoStoreLog => (
                "no_store_log",
                "Nothing is purged, since without store.log there is no telling what Squid holds. \
                 Add the line that `squid-lrv squid-conf watch` prints.",
            ),
            Self::StoreLogSilent => (
                "store_log_silent",
                "store.log has gone silent while Squid has misses, so nothing is purged. \
                 Check cache_store_log, and reload squid-lrv if it has changed.",
            ),
            Self::Unparsed => (
                "unparsed_lines",
                "Many recent lines of the access log do not parse, so everything is admitted and \
                 nothing is purged. If its format has changed, reload squid-lrv.",
            ),
            Self::MemoryFull => (
                "memory_full",
                "The live cache has no room to follow all that Squid holds, so everything is \
                 admitted and nothing is purged. Raise live_memory.",
            ),
            Self::LosingHits => (
                "losing_hits",
                "Squid's hits stayed well under what its own policy would have had, so the circuit \
                 breaker has stopped steering for now. Choose another live policy or a larger \
                 live_size, or raise max_hit_loss, and reload squid-lrv.",
            ),
            Self::Stalled => (
                "stalled",
                "The reader of the logs is blocked, so everything is admitted and nothing is \
                 purged. Look for a file system that hangs, and restart squid-lrv.",
            ),
            Self::PartialUrls => (
                "partial_urls",
                "The access log does not have whole URLs, so everything is admitted and nothing is \
                 purged. Add the lines that `squid-lrv squid-conf log` prints.",
            ),
            Self::SquidMemory => (
                "squid_memory",
                "Squid keeps some memory for each object that HTCP removes, and that now comes to a \
                 sixteenth of the machine's, so nothing is purged. Restart Squid and reload \
                 squid-lrv, or evict through drop://.",
            ),
            Self::Forwarded => (
                "purge_forwarded",
                "A purge was passed on instead of ending in Squid, so no more are sent. See that \
                 purge_via is Squid's own http_port, add the lines that `squid-lrv squid-conf \
                 drop` prints, and reload squid-lrv.",
            ),
            Self::UnsafeWiring => (
                "unsafe_wiring",
                "squid.conf asks the helper before a `cache` rule that keeps replies out, and Squid \
                 would skip that rule if the helper failed. `squid-lrv check` names it.",
            ),
            Self::WriteBudget => (
                "write_budget",
                "The write budget is not being kept: the last 24 hours are over it, another alert \
                 has suspended admission, Squid does not ask the helper, or there is no store.log \
                 to count the writes. `squid-lrv status` shows the day's writes.",
            ),
        }
    }
}

/// A set of alerts, one a bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Alerts(pub(super) u16);

impl Alerts {
    pub fn with(self, alert: Alert, is_raised: bool) -> Self {
        Self(self.0 | u16::from(is_raised) << alert as u8)
    }

    pub fn has(self, alert: Alert) -> bool {
        self.0 >> alert as u8 & 1 == 1
    }

    pub fn iter(self) -> impl Iterator<Item = Alert> {
        Alert::ALL.into_iter().filter(move |&alert| self.has(alert))
    }

    pub(super) fn log_changes_since(self, before: Self) {
        for alert in self.iter().filter(|&alert| !before.has(alert)) {
            tracing::warn!("alert {}: {}", alert.name(), alert.text());
        }
        for alert in before.iter().filter(|&alert| !self.has(alert)) {
            tracing::info!("alert {} is over", alert.name());
        }
    }
}
