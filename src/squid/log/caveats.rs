//! What a log leaves unknown, and what follows from that.

/// One reason to read the figures with care.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Caveat {
    NoResult,
    NoHost,
    /// The log has no host, and squid.conf has only one.
    OneSite,
    CutUrls,
    NoStatus,
    NoMethod,
    RequestBytes,
    NoZone,
    NoYear,
    NoDate,
    CoarseTime,
    /// One log has each request more than once.
    Doubled,
    /// Two logs have the same requests.
    SharedRequests,
    /// A request is logged by a front end, and again by the back end that it was passed to.
    FrontEnd,
    /// Some repeats of one of those three kinds were counted.
    LateRepeats,
    TimeStepsBack,
}

impl Caveat {
    /// Its name among the assumptions in the JSON.
    pub fn key(self) -> &'static str {
        match self {
            Self::NoResult => "result",
            Self::NoHost => "host",
            Self::OneSite => "site",
            Self::CutUrls => "url_length",
            Self::NoStatus => "status",
            Self::NoMethod => "method",
            Self::RequestBytes => "bytes",
            Self::NoZone => "zone",
            Self::NoYear => "year",
            Self::NoDate => "date",
            Self::CoarseTime => "clock",
            Self::Doubled => "doubled",
            Self::SharedRequests => "shared_requests",
            Self::FrontEnd => "front_end",
            Self::LateRepeats => "late_repeats",
            Self::TimeStepsBack => "order",
        }
    }

    pub fn sentence(self) -> String {
        let text = match self {
            Self::NoResult => {
                "The log has no result tag, so Squid's own hits are unknown and the simulation \
                 cannot be checked against them. Add %Ss to the logformat."
            }
            Self::NoHost => {
                "The log has paths but no host, so the same path on two hosts is taken for one \
                 object, and simulated hits are too high unless Squid serves a single site. Add \
                 %ru or %>rd to the logformat."
            }
            Self::OneSite => {
                "The log has paths but no host, so every request is taken to be for the one site \
                 that squid.conf names. If Squid serves others, add %>rd to the logformat."
            }
            Self::CutUrls => {
                "The logformat cuts URLs short, so those that start alike are taken for one \
                 object, and simulated hits may be too high. Take the precision off the URL's code."
            }
            Self::NoStatus => {
                "The log has no HTTP status, so errors and ranges are taken for whole objects, and \
                 simulated hits may be too high. Add %>Hs to the logformat."
            }
            Self::NoMethod => {
                "The log has no method, so every request but a tunnel is taken for a GET, and \
                 simulated hits may be too high. Add %rm to the logformat."
            }
            Self::RequestBytes => {
                "The log's only size, %st, includes the request, so objects seem larger than they \
                 are. Add %<st to the logformat."
            }
            Self::NoZone => {
                let zone = jiff::tz::TimeZone::system();
                let name = zone.iana_name().map(|name| format!(", {name}")).unwrap_or_default();
                return format!(
                    "The log's local times do not tell their zone, so they are read in this \
                     machine's{name}. If Squid's differs, they will not match store.log: set TZ \
                     to Squid's zone, or add %z to the date."
                );
            }
            Self::NoYear => {
                "The log's dates have no year, so it is taken to begin in the last twelve months. \
                 Add %Y to the date, or %ts.%03tu to the logformat."
            }
            Self::NoDate => {
                "The log's times have no full date, so its lines are taken to be recent and to \
                 have no gap of a day. Its span may be wrong, and store.log may not match. Add \
                 %ts.%03tu to the logformat."
            }
            Self::CoarseTime => {
                "The log does not give the time of day to the second, so rates and ages are rough, \
                 and store.log may not match. Add %ts.%03tu to the logformat."
            }
            Self::Doubled => {
                "Requests are logged twice in one file, as when two access_log lines name it. The \
                 copies are excluded as repeated."
            }
            Self::SharedRequests => {
                "Two of the logs hold the same requests, as with two formats, or an excerpt beside \
                 its source. The copies are excluded as repeated."
            }
            Self::FrontEnd => {
                "Requests are logged twice: by a front end, such as CARP's, and by the back end \
                 that it passed them to. The front end's lines for them are excluded as repeated."
            }
            Self::LateRepeats => {
                "The first few seconds of repeated lines were counted before they were noticed, \
                 which makes hits a little too high."
            }
            Self::TimeStepsBack => {
                "The log's time steps back by over ten minutes, as when files are joined in the \
                 wrong order or overlap. Requests are replayed as they come, and any in an overlap \
                 count twice. Name the files themselves, which are then merged by time."
            }
        };
        text.to_owned()
    }
}
