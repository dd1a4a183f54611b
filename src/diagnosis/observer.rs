//! Gives each request its cause, and keeps the counts.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::causes::{Proposal, Remedies};
use super::chain::{Chain, Finding, Mark, Setting};
use super::limits::Limits;
use super::line::Line;
use super::sites::Sites;
use super::window::Window;
use super::{ByCause, Cause, Notes, Traffic};
use crate::cache::request::{Batch, Facts, OtherKind, OtherLine, Served, Storable};
use crate::cache::saved::{self, StateError};
use crate::collections::cpu;
use crate::squid::log::url;
use crate::squid::model::Model;
use crate::units::{KB, MB};

/// The engine's memory over that of the table of objects, and over that of the remedies.
const OBJECTS_DIVISOR: u64 = 24;
const REMEDIES_DIVISOR: u64 = 128;
/// How many requests ahead the three stages of prefetching look. Another core wrote the batch.
const LINE_AHEAD: usize = 20;
const OBJECT_AHEAD: usize = 10;
const FILE_AHEAD: usize = 4;

/// All that is saved.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct State {
    pub chain: Chain,
    pub sites: Sites,
    pub window: Window,
    /// Up to the current period.
    earlier_totals: ByCause,
    /// Every fact that some miss has had.
    pub logged: Facts,
    /// That of the squid.conf which the window is about.
    signature: Option<u64>,
    has_hit: bool,
}

/// Why each request that was no hit missed. Batches must carry URLs.
pub(crate) struct Diagnosis {
    pub(super) state: State,
    pub(super) limits: Limits,
    /// `None` until `limits` and `remedies` have been made for some squid.conf, or for none.
    made_for: Option<Option<u64>>,
    remedies: Remedies,
    memory_bytes: u64,
    seed: u64,
    is_steered: bool,
    /// These two are about the latest batch.
    causes: Vec<Option<Cause>>,
    marks: Vec<(u32, Mark)>,
}

fn remedies(memory_bytes: u64, seed: u64) -> Remedies {
    Remedies::new((memory_bytes / REMEDIES_DIVISOR).clamp(1536 * KB, 8 * MB), seed)
}

impl Diagnosis {
    /// `memory_bytes` is the engine's, and `seed` that of the URL hash.
    pub fn new(memory_bytes: u64, seed: u64) -> Self {
        let mut sites = Sites::default();
        sites.seed(seed);
        let state = State {
            chain: Chain::within(memory_bytes / OBJECTS_DIVISOR),
            sites,
            window: Window::default(),
            earlier_totals: ByCause::default(),
            logged: Facts::NONE,
            signature: None,
            has_hit: false,
        };
        Self {
            state,
            limits: Limits::default(),
            made_for: None,
            remedies: remedies(memory_bytes, seed),
            memory_bytes,
            seed,
            is_steered: false,
            causes: Vec::new(),
            marks: Vec::new(),
        }
    }

    pub fn set_memory(&mut self, memory_bytes: u64) {
        self.memory_bytes = memory_bytes;
        self.state.chain.limit(memory_bytes / OBJECTS_DIVISOR);
    }

    /// The report and the proposals cover about this much of the log's latest time, or else all of it.
    pub fn set_window(&mut self, seconds: Option<u64>) {
        let (window, length_ms) =
            (&mut self.state.window, seconds.map(|it| it.saturating_mul(1000)));
        if window.length_ms != length_ms {
            window.length_ms = length_ms;
            window.cut();
        }
        self.remedies.set_window(seconds);
    }

    /// Whether we evict for Squid, so that its own size and policy do not say what it keeps.
    pub fn set_steered(&mut self, is_steered: bool) {
        self.made_for = self.made_for.filter(|_| self.is_steered == is_steered);
        self.is_steered = is_steered;
    }

    /// Keeps cumulative counts for these hosts. One with a leading dot covers all under it.
    pub fn list_sites(&mut self, names: &[String]) {
        self.state.sites.list(names);
    }

    /// Takes a squid.conf that has been read again. One that means something else begins a new window.
    pub fn reconfigure(&mut self, today: Option<&Model>) {
        let signature = today.map(Model::signature);
        if self.made_for.replace(signature) == Some(signature) {
            return;
        }
        let limits = today.map(|today| Limits::of(today, self.is_steered)).unwrap_or_default();
        let old = std::mem::replace(&mut self.limits, limits);
        if old.is_known
            && (self.limits.room_bytes < old.room_bytes || self.limits.keeping != old.keeping)
        {
            self.state.chain.evictions.forget_keeping();
        }
        let state = &mut self.state;
        if std::mem::replace(&mut state.signature, signature) != signature {
            state.earlier_totals += &state.window.current.counts;
            state.window.clear();
            state.sites.all.iter_mut().for_each(|site| site.forget_before(u32::MAX));
            self.remedies = remedies(self.memory_bytes, self.seed);
            self.remedies.set_window(state.window.length_ms.map(|ms| ms / 1000));
        }
    }

    /// `seen` is `logged` under today's squid.conf.
    pub fn observe(&mut self, today: Option<&Model>, logged: &Batch, seen: &Batch) {
        if self.made_for.is_none() {
            self.reconfigure(today);
        }
        self.causes.clear();
        self.marks.clear();
        let setting = Setting { today, limits: &self.limits, seed: self.seed };
        let line = |at: usize| {
            Some(Line {
                batch: logged,
                logged: logged.requests.get(at)?,
                seen: seen.requests.get(at)?,
            })
        };
        let mut others = logged.others.iter().peekable();
        for at in 0..logged.requests.len() {
            while let Some(other) = others.next_if(|other| other.after as usize <= at) {
                self.state.take_other(other, logged);
            }
            cpu::prefetch(logged.requests.as_ptr().wrapping_add(at + LINE_AHEAD));
            if let Some(ahead) = line(at + OBJECT_AHEAD) {
                self.state.chain.objects.prefetch(ahead.key());
                logged.prefetch_url(ahead.logged.url);
            }
            if let Some(ahead) = line(at + FILE_AHEAD).filter(|it| it.logged.served == Served::Miss)
            {
                self.state.chain.prefetch_file(ahead, self.seed);
            }
            let finding = line(at).and_then(|line| self.state.take(line, setting));
            if let Some((today, line)) = today.zip(line(at)) {
                self.remedies.observe(today, line, finding);
            }
            self.causes.push(finding.map(|it| it.cause));
            // An unknown Squid that never hits may have no cache, so its misses rule nothing out.
            if today.is_some() || self.state.has_hit {
                self.marks.extend(finding.and_then(|it| Some((at as u32, it.mark?))));
            }
        }
        others.for_each(|other| self.state.take_other(other, logged));
    }

    /// For each request of the latest batch; `None` for a hit, and where the input does not say.
    pub fn causes(&self) -> &[Option<Cause>] {
        &self.causes
    }

    /// The cause of a line that is no request to the cache, if it counts as a miss.
    pub fn cause_of(other: &OtherLine) -> Option<Cause> {
        (other.kind == OtherKind::Tunnel).then_some(Cause::Tunnels)
    }

    /// The latest batch, as logged or as seen, with what no shadow may count as a hit marked so.
    pub fn marked<'a>(&self, batch: &'a Batch, scratch: &'a mut Batch) -> &'a Batch {
        if self.marks.is_empty() {
            return batch;
        }
        let Batch { requests, others, disk, text, details } = scratch;
        requests.clone_from(&batch.requests);
        others.clone_from(&batch.others);
        disk.clone_from(&batch.disk);
        text.clone_from(&batch.text);
        details.clone_from(&batch.details);
        for &(at, mark) in &self.marks {
            let request = &mut scratch.requests[at as usize];
            request.facts |= Facts::NEVER_HITS;
            if mark == Mark::Unstored && request.storable == Storable::Assumed {
                request.storable = Storable::Released;
            }
        }
        scratch
    }

    /// Since the first line, whatever the window.
    pub fn totals(&self) -> ByCause {
        let mut totals = self.state.earlier_totals.clone();
        totals += &self.state.window.current.counts;
        totals
    }

    /// The same for each name of [`Self::list_sites`], since it was first listed.
    pub fn listed(&self) -> &[(String, ByCause)] {
        &self.state.sites.listed
    }

    pub fn proposals(&self, today: &Model) -> Vec<Proposal> {
        self.remedies.proposals(today)
    }

    /// Adds the large causes that have no proposal.
    pub fn add_notes(&self, today: &Model, notes: &mut Notes) {
        self.remedies.add_notes(today, notes);
    }

    /// Carries on from the sites that the engine counted in the first two formats of the state.
    pub fn inherit(&mut self, sites: impl Iterator<Item = (Vec<u8>, u64)>) {
        for (host, missed_bytes) in sites {
            let at = self.state.sites.place(url::host(&host), 0);
            let site = &mut self.state.sites.all[at];
            site.missed_bytes = site.missed_bytes.saturating_add(missed_bytes);
        }
    }

    pub fn save(&self, out: &mut dyn Write) -> io::Result<()> {
        saved::put(out, &(&self.state, &self.remedies))
    }

    /// Reads what [`Self::save`] wrote off the front of `bytes`. The settings must follow.
    pub fn load(&mut self, bytes: &mut &[u8]) -> Result<(), StateError> {
        let (state, remedies): (State, _) = saved::take(bytes)?;
        if !state.chain.is_sound() {
            return Err(StateError::because("the diagnosis contradicts itself"));
        }
        (self.state, self.made_for, self.remedies) = (state, None, remedies);
        self.state.sites.seed(self.seed);
        self.set_memory(self.memory_bytes);
        Ok(())
    }
}

impl State {
    #[inline]
    fn take(&mut self, line: Line<'_>, setting: Setting<'_>) -> Option<Finding> {
        let logged = line.logged;
        if logged.served == Served::Unknown {
            return None;
        }
        let site = self.begin(logged.time_ms, line.url());
        let habits = &mut self.sites.all[site].habits;
        if logged.served == Served::Hit {
            self.has_hit = true;
            self.chain.hit(line, habits, setting);
            self.count(site, None, logged.bytes);
            return None;
        }
        let finding = self.chain.miss(line, habits, setting);
        self.logged |= logged.facts;
        self.count(site, Some(finding.cause), logged.bytes);
        if finding.cause == Cause::NeverHits {
            let period = &mut self.window.current;
            period.suspicion.add(finding.suspects, logged.bytes);
            self.sites.all[site].suspicion_in(period.number).add(finding.suspects, logged.bytes);
        }
        Some(finding)
    }

    fn take_other(&mut self, other: &OtherLine, batch: &Batch) {
        if let cause @ Some(_) = Diagnosis::cause_of(other) {
            let site = self.begin(other.time_ms, batch.url(other.url));
            self.count(site, cause, other.bytes);
        }
    }

    /// Moves the clock on to a line, and gives the place of its site.
    #[inline]
    fn begin(&mut self, time_ms: u64, url: &[u8]) -> usize {
        if let Some(ended) = self.window.advance(time_ms) {
            self.earlier_totals += &*ended;
            let first = self.window.first().number;
            self.sites.all.iter_mut().for_each(|site| site.forget_before(first));
        }
        self.sites.place(url::host(url), self.window.current.number)
    }

    #[inline]
    fn count(&mut self, site: usize, cause: Option<Cause>, bytes: u64) {
        let (site, traffic) = (&mut self.sites.all[site], Traffic { requests: 1, bytes });
        self.window.current.counts.add(cause, traffic);
        site.count(self.window.current.number, cause, traffic);
        site.missed_bytes = site.missed_bytes.saturating_add(cause.map_or(0, |_| bytes));
        if let Some(at) = site.listed {
            self.sites.listed[usize::from(at)].1.add(cause, traffic);
        }
    }
}
