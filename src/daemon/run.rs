//! Starts a daemon, and stops it.

use std::net::{SocketAddr, TcpListener};

use anyhow::{Context, Result, bail};
use sd_notify::NotifyState;

use super::changes::Changes;
use super::control::Control;
use super::main_loop::MainLoop;
use super::pipeline::{Parts, Pipeline};
use super::service::Service;
use super::state::file::Unusable;
use super::state::{Folder, Saver};
use super::view::SnapshotStatus;
use super::{Shared, http, purger, socket, systemd, time_slice};
use crate::config::settings::{Choice, Settings};
use crate::policy::registry::Registry;
use crate::tail::Waiter;
use crate::units::format_bytes;

/// A daemon that serves, and has yet to read.
pub(crate) struct Daemon {
    pub address: SocketAddr,
    pub shared: Shared,
    pub control: Control,
    main_loop: MainLoop,
    waiter: Waiter,
    services: Vec<Service>,
}

impl Daemon {
    pub fn start(settings: Settings, registry: &Registry) -> Result<Self> {
        let waiter = Waiter::new()?;
        let control = Control::new(waiter.waker())?;

        let folder = lock_folder(settings.state_dir.as_ref())?;
        let mut snapshots = SnapshotStatus { enabled: folder.is_some(), ..Default::default() };
        let decode = |mut body: &[u8]| {
            let changes = Changes::load(&mut body);
            let mut changes = changes.map_err(|error| Unusable::Damaged(error.to_string()))?;
            let settings = changes.hold_back(settings.clone());
            Ok((Parts::load(body, &settings, registry)?, changes, settings))
        };
        let saved =
            folder.as_ref().map(|it| it.load(&mut snapshots.damaged, decode)).transpose()?;
        let saved = saved.flatten();
        snapshots.restored = saved.is_some();
        let (parts, changes, settings) = match saved {
            Some(saved) => saved,
            None => {
                let mut changes = Changes::default();
                let settings = changes.hold_back(settings);
                (Parts::new(&settings, registry)?, changes, settings)
            }
        };

        // Where the logs end is settled before anyone can tell that we are up.
        let pipeline = Pipeline::new(parts, &settings);
        let has_new_logs = pipeline.has_new_logs;

        let socket = socket::bind(&settings.socket, settings.socket_group.as_deref())?;
        let listener = listen(&settings.listen)?;
        let address = listener.local_addr()?;
        announce(&settings, address, folder.as_ref());

        let live = pipeline.live.clone();
        let mut main_loop =
            MainLoop::new(pipeline, changes, Saver::new(folder, snapshots), settings);
        if has_new_logs {
            main_loop.save_now();
        }
        let shared =
            Shared { views: main_loop.views(), live, steering: main_loop.steering.clone() };
        let mut services = vec![
            Service::spawn("socket", &control, &shared, async |shared| {
                time_slice::ask_for(time_slice::SHORT);
                socket::serve(socket, shared).await
            })?,
            Service::spawn("purger", &control, &shared, async |shared| {
                purger::run(shared).await;
                Ok(())
            })?,
            Service::spawn("http", &control, &shared, async |shared| {
                http::serve(tokio::net::TcpListener::from_std(listener)?, shared).await;
                Ok(())
            })?,
        ];
        if let Some(timeout) = sd_notify::watchdog_enabled() {
            let feed = async move |shared| systemd::feed_watchdog(shared, timeout).await;
            services.push(Service::spawn("watchdog", &control, &shared, feed)?);
        }
        Ok(Self { address, shared, control, main_loop, waiter, services })
    }

    /// Follows the logs until a signal or [`Control::stop`]. SIGHUP calls `configure`.
    pub fn run(
        mut self,
        registry: &Registry,
        configure: &dyn Fn() -> Result<Settings>,
    ) -> Result<()> {
        systemd::tell(&[NotifyState::Ready]);
        time_slice::ask_for(time_slice::LONG);
        self.main_loop.run(self.waiter, &self.control, registry, configure);
        systemd::tell(&[NotifyState::Stopping]);
        // The socket goes first, so that helpers say "admit" at once while we save.
        let stopped: Vec<_> = self.services.into_iter().map(Service::stop).collect();
        self.main_loop.stop();
        tracing::info!("stopped");
        stopped.into_iter().collect()
    }
}

fn lock_folder(choice: Option<&Choice<std::path::PathBuf>>) -> Result<Option<Folder>> {
    let Some(choice) = choice else { return Ok(None) };
    match (Folder::lock(choice.value()), choice) {
        (Err(error), Choice::Default(_)) => {
            tracing::warn!("{error:#}");
            Ok(None)
        }
        (locked, _) => locked.map(Some),
    }
}

fn listen(choice: &Choice<SocketAddr>) -> Result<TcpListener> {
    let address = *choice.value();
    let listener = match (TcpListener::bind(address), choice) {
        (Ok(listener), _) => listener,
        (Err(error), Choice::Default(_)) => {
            tracing::warn!("cannot listen on {address}: {error}; taking a free port instead");
            TcpListener::bind((address.ip(), 0)).context("cannot listen on loopback")?
        }
        (Err(error), Choice::Given(_)) => {
            bail!("cannot listen on {address}: {error}; name another address with --listen")
        }
    };
    listener.set_nonblocking(true)?;
    Ok(listener)
}

fn announce(settings: &Settings, address: SocketAddr, folder: Option<&Folder>) {
    let access_logs = settings.access_logs.iter().map(|log| &log.path);
    for path in access_logs.chain(&settings.store_logs) {
        tracing::info!("following {}", path.display());
    }
    if settings.store_logs.is_empty() {
        tracing::info!("there is no store.log, so sizes, expiry and cacheability are inferred");
    }
    match folder {
        Some(folder) => tracing::info!("saving state in {}", folder.path().display()),
        None => tracing::info!("saving no state: give --state-dir to keep it across restarts"),
    }
    tracing::info!(
        "{} shadows; the live cache is {} at {}",
        settings.engine.shadows.len(),
        settings.live_policy,
        format_bytes(settings.live_bytes)
    );
    tracing::info!("listening on http://{address} and {}", settings.socket.display());
}
