//! Turns flags, the TOML file and squid.conf into the daemon's settings. The first to speak wins.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use nix::unistd::{Group, User, geteuid, getgid, getgroups};

use super::Options;
use super::file::ConfigFile;
use crate::analysis::EditedFile;
use crate::config::default_shadows::{default_daemon_shadows, default_sizes};
use crate::config::places;
use crate::config::settings::{AccessLog, Choice, PurgeSettings, Settings};
use crate::engine::settings::{DEFAULT_MEMORY_BYTES, EngineSettings};
use crate::engine::{Engine, defaults};
use crate::policy::registry::{Place, PolicyError, Registry};
use crate::squid::conf::logformat;
use crate::squid::conf::{self, Instance, SquidConf};
use crate::squid::profile::{Rules, SquidProfile};
use crate::squid::swap::{self, HeldObjects, SwapDir};
use crate::squid::{purge, warm_start};
use crate::tail::STDIN;
use crate::units::{KB, MB, WEEK, format_bytes};

const DEFAULT_LIVE_POLICY: &str = "auto";
/// Shadows that nobody asked for by name turn to a sample sooner, which spares Squid's host CPU too.
const DEFAULT_SHADOWS_MEMORY_BYTES: u64 = 128 * MB;
const DEFAULT_SAVE_INTERVAL: Duration = Duration::from_secs(300);
const DEFAULT_PURGES_PER_SECOND: u32 = 500;
const DEFAULT_MAX_HIT_LOSS: f64 = 0.1;
/// Each has two series for every cause.
const MOST_SITES: usize = 100;
/// A live size under one part in this many of Squid's has most likely lost its unit.
const SMALL_LIVE_SHARE: u64 = 100;
/// So has one under this, which is all that there is to go by if Squid's size is unknown.
const SMALL_LIVE_BYTES: u64 = 32 * KB;

/// A value that cannot be used.
struct Fault<'a> {
    key: &'static str,
    value: &'a str,
    problem: String,
}

impl Options {
    /// Reads the files anew, and checks everything that can be checked without starting.
    pub fn resolve(&self, config: Option<&Path>, registry: &Registry) -> Result<Settings> {
        let flags = self.clone().anchored_at(Path::new(""));
        let file = config.map(ConfigFile::read).transpose()?;
        let options = flags.or(file.as_ref().map(|file| file.options.clone()).unwrap_or_default());
        let instance =
            Instance { service_name: options.service_name.as_deref(), logs: &options.access_log };
        let squid = options.squid_conf.as_deref().map(|path| SquidConf::read_for(path, instance));
        let squid = squid.transpose()?;
        let squid = squid.as_ref();

        self.check(squid, registry)
            .map_err(|fault| anyhow!("--{}: {}", fault.key, fault.problem))?;
        if let Some(file) = &file {
            let in_file = |fault: Fault| file.error_in(fault.key, fault.value, &fault.problem);
            file.options.check(squid, registry).map_err(in_file)?;
        }
        squid.iter().flat_map(|squid| &squid.warnings).for_each(|it| tracing::warn!("{it}"));
        let settings = options.into_settings(squid)?;
        Engine::new(&settings.engine, registry)?;
        Ok(settings)
    }

    /// Checks the values whose meaning depends on the registry or on squid.conf.
    fn check(&self, squid: Option<&SquidConf>, registry: &Registry) -> Result<(), Fault<'_>> {
        let shadows = self.policy.iter().map(|policy| ("policy", policy, Place::Shadow));
        let live = self.live.iter().map(|policy| ("live", policy, Place::Live));
        for (key, value, place) in shadows.chain(live) {
            check_policy(value, place, registry).map_err(|it| Fault {
                key,
                value,
                problem: it.0,
            })?;
        }
        let Some(value) = &self.logformat else { return Ok(()) };
        let format = logformat::read(value, squid);
        format.map(drop).map_err(|it| Fault { key: "logformat", value, problem: it.to_string() })
    }

    fn into_settings(self, squid: Option<&SquidConf>) -> Result<Settings> {
        let access_logs = self.access_logs(squid)?;
        let store_logs = match squid {
            Some(squid) if self.store_log.is_empty() => squid.store_logs.clone(),
            _ => self.store_log.clone(),
        };
        if let Some(log) = access_logs.iter().find(|log| store_logs.contains(&log.path)) {
            bail!("{} is given as both an access log and a store.log", log.path.display());
        }

        let swap_dirs = swap::chosen_dirs(&self.swap_state, squid);
        for dir in swap_dirs.iter().filter(|_| !self.swap_state.is_empty()) {
            if let Err(error) = dir.check() {
                let journal = dir.journal.display();
                tracing::warn!("--swap-state {journal}: {error}; going by the logs alone");
            }
        }
        if squid.is_none() && !self.what_if.is_empty() {
            bail!("--what-if needs --squid-conf, the configuration that it is an edited copy of");
        }

        let read = |squid: &SquidConf| {
            Vec::from_iter(self.what_if.iter().map(|path| EditedFile::read(path, squid.instance())))
        };
        let edits = squid.into_iter().flat_map(read).collect::<Result<Vec<_>, _>>()?;

        let squid_bytes = squid.map(|it| it.profile.capacity_bytes()).filter(|&bytes| bytes > 0);
        let stated_bytes = self.live_size.map(|size| size.0).or(squid_bytes);
        if self.purge_via.is_some() && stated_bytes.is_none() {
            bail!("--purge-via needs --live-size, the size that Squid's cache is to be held to");
        }
        self.check_live_size(squid_bytes, &swap_dirs)?;
        let live_bytes = stated_bytes.or(self.size.first().map(|size| size.0));
        let live_bytes = live_bytes.unwrap_or(SquidProfile::default().capacity_bytes());

        let mut listed_sites = Vec::from_iter(self.site.iter().map(|site| site.0.clone()));
        listed_sites.sort();
        listed_sites.dedup();
        if listed_sites.len() > MOST_SITES {
            bail!("--site takes at most {MOST_SITES} names: list domains, such as .example.org");
        }

        let has_unknown_ids = squid.is_some_and(|it| it.profile.has_unknown_store_ids());
        let rules = squid.map_or(Rules::SquidDefaults, |it| Rules::Squid(it.profile.clone()));
        Ok(Settings {
            options: self.clone(),
            engine: EngineSettings {
                contents_list: (!has_unknown_ids).then(|| warm_start::list(&swap_dirs)),
                ..self.engine(&rules)
            },
            rules,
            state_dir: self.state_dir(&access_logs[0].path),
            squid_conf: self.squid_conf,
            service_name: self.service_name,
            access_logs,
            rotation_dirs: self.rotation_dir,
            store_logs,
            swap_dirs,
            edits,
            squid_pid_file: squid.map(purge::pid_file),
            strips_queries: squid.is_none_or(|squid| squid.strips_queries),
            from_start: self.from_start.unwrap_or(false),
            socket: self.socket.unwrap_or_else(places::socket_to_serve),
            socket_group: self.socket_group.or_else(|| squid_group(squid?)),
            listen: self.listen.map_or(Choice::Default(places::LISTEN), |it| Choice::Given(it.0)),
            show_urls: self.show_urls.unwrap_or(false),
            listed_sites,
            is_demo: false,
            allowed_hosts: self.allow_host,
            save_interval: self.save_interval.map_or(DEFAULT_SAVE_INTERVAL, |it| it.0),
            live_policy: self.live.unwrap_or_else(|| DEFAULT_LIVE_POLICY.to_owned()),
            live_bytes,
            live_memory_bytes: self.live_memory.map(|it| it.0).or(self.memory.map(|it| it.0 / 2)),
            max_hit_loss: self.max_hit_loss.map_or(DEFAULT_MAX_HIT_LOSS, |share| share.0),
            purge: self.purge_via.map(|via| PurgeSettings {
                via: via.0,
                dry_run: self.purge_dry_run.unwrap_or(false),
                per_second: self.purge_rate.map_or(DEFAULT_PURGES_PER_SECOND, |rate| rate.0),
            }),
        })
    }

    /// A size whose unit was forgotten would have the whole cache purged, or all objects refused.
    fn check_live_size(&self, squid_bytes: Option<u64>, swap_dirs: &[SwapDir]) -> Result<()> {
        let live_size = self.live_size.filter(|_| self.allow_small_live_size != Some(true));
        let Some(live_bytes) = live_size.map(|size| size.0) else { return Ok(()) };
        let squid_bytes = match squid_bytes {
            Some(bytes) => bytes,
            None if self.purge_via.is_none() => return Ok(()),
            None => {
                let held =
                    swap_dirs.iter().flat_map(|dir| HeldObjects::open(&dir.journal)).flatten();
                held.fold(0, |sum: u64, record| sum.saturating_add(record.size_bytes))
            }
        };
        let fault = if live_bytes.saturating_mul(SMALL_LIVE_SHARE) < squid_bytes {
            format!("under 1% of Squid's {}", format_bytes(squid_bytes))
        } else if live_bytes < SMALL_LIVE_BYTES && self.purge_via.is_some() {
            "too small to hold anything".to_owned()
        } else {
            return Ok(());
        };
        bail!(
            "live_size is {}, which is {fault}. A bare number is bytes, so write a unit, as in \
             \"18 GB\"; or if it is meant, set allow_small_live_size",
            format_bytes(live_bytes)
        )
    }

    /// Never empty.
    fn access_logs(&self, squid: Option<&SquidConf>) -> Result<Vec<AccessLog>> {
        let known = squid.map_or(&[][..], |squid| &squid.all_access_logs);
        let paths: Vec<&PathBuf> = match squid {
            _ if !self.access_log.is_empty() => self.access_log.iter().collect(),
            Some(squid) if squid.access_logs.is_empty() => bail!(
                "squid.conf names no access log that is a file in a usable format: \
                 add an access_log line, or name a file or a pipe with --access-log"
            ),
            Some(squid) => squid.access_logs.iter().map(|log| &log.path).collect(),
            None => bail!(
                "there is no log to follow: give --squid-conf {}, or --access-log FILE",
                conf::DEFAULT_PATH
            ),
        };
        let given = self.logformat.as_deref().map(|it| logformat::read(it, squid)).transpose()?;
        let describe = |path: &PathBuf| {
            if path.is_dir() {
                bail!("{} is a folder: name the access log in it", path.display());
            }
            // A path that squid.conf does not name may be a glob of, or a copy of, those it does.
            let alike =
                known.first().filter(|first| known.iter().all(|it| it.format == first.format));
            let own = known.iter().find(|log| log.path == *path).or(alike);
            let format = given.as_ref().or(own.map(|log| &log.format));
            Ok(AccessLog { path: path.clone(), format: format.cloned().unwrap_or_default() })
        };
        paths.into_iter().map(describe).collect()
    }

    fn engine(&self, rules: &Rules) -> EngineSettings {
        let sizes = match self.live_size {
            _ if !self.size.is_empty() => self.size.iter().map(|size| size.0).collect(),
            Some(size) if *rules == Rules::SquidDefaults => defaults::sizes(size.0),
            _ => default_sizes(rules, None),
        };
        let (shadows, default_memory_bytes) = match self.policy.is_empty() {
            true => (default_daemon_shadows(rules, &sizes), DEFAULT_SHADOWS_MEMORY_BYTES),
            false => (defaults::pairs(&self.policy, &sizes), DEFAULT_MEMORY_BYTES),
        };
        EngineSettings {
            memory_bytes: self.memory.map_or(default_memory_bytes, |size| size.0),
            samples_for_speed: self.policy.is_empty() && self.memory.is_none(),
            sample_rate: self.sample.map_or(1.0, |share| share.0),
            url_cache_entries: self.url_cache_entries.map(|entries| entries.0),
            url_cache_order: self.url_cache_order.map(|order| order.0).unwrap_or_default(),
            is_purged: self.purge_via.is_some() && self.purge_dry_run != Some(true),
            span_ms: Some(self.window.map_or(WEEK, |window| window.0).saturating_mul(1000)),
            track_sites: self.show_urls.unwrap_or(false),
            ..EngineSettings::new(shadows, rules.stores())
        }
    }

    /// A trial on a log named by hand leaves nothing behind unless it is asked to.
    fn state_dir(&self, first_log: &Path) -> Option<Choice<PathBuf>> {
        let beside_squid = self.squid_conf.is_some() && first_log != Path::new(STDIN);
        let given = self.state_dir.clone().or_else(places::service_state_dir).map(Choice::Given);
        given.or_else(|| {
            places::state_dir_for(first_log).filter(|_| beside_squid).map(Choice::Default)
        })
    }
}

impl Settings {
    /// The squid.conf that these are for, as it was when it was read.
    pub fn conf(&self) -> Option<SquidConf> {
        let Rules::Squid(profile) = &self.rules else { return None };
        profile.source.conf().ok()
    }

    /// The same options for another squid.conf. Neither the TOML file nor a what-if is read again.
    pub fn under(&self, squid: &SquidConf) -> Result<Self> {
        let options = Options { what_if: Vec::new(), ..self.options.clone() };
        let settings = options.into_settings(Some(squid))?;
        Ok(Self { edits: self.edits.clone(), is_demo: self.is_demo, ..settings })
    }
}

fn check_policy(policy: &str, place: Place, registry: &Registry) -> Result<(), PolicyError> {
    registry.parse(policy)?.require(place)?;
    // Only building a policy checks the values of its parameters.
    let trial = EngineSettings::new(defaults::pairs(&[policy], &[MB]), Rules::SquidDefaults);
    Engine::new(&trial, registry).map(drop)
}

/// The group that Squid's helpers run in, if this process may give a file to it.
fn squid_group(squid: &SquidConf) -> Option<String> {
    let value = |name: &str| {
        let directive = squid.directives.iter().rfind(|directive| directive.name == name)?;
        directive.args.first().map(String::as_str)
    };
    let gid = match value("cache_effective_group") {
        Some(group) => Group::from_name(group).ok()??.gid,
        None => {
            let users = value("cache_effective_user").map_or(vec!["proxy", "squid"], |it| vec![it]);
            users.into_iter().find_map(|user| User::from_name(user).ok()?)?.gid
        }
    };
    let is_member = getgid() == gid || getgroups().is_ok_and(|groups| groups.contains(&gid));
    (geteuid().is_root() || is_member).then(|| gid.to_string())
}
