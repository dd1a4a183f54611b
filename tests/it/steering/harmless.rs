//! Whatever becomes of the daemon, no request fails and Squid caches as usual.

use nix::sys::signal::Signal;

use crate::support::client::Client;
use crate::support::daemon::Daemon;
use crate::support::origin::{Kind, Origin};
use crate::support::squid::{Setup, Squid, admission_lines};
use crate::support::{side_by_side, wait_until};

/// Each has a connection of its own, so that every worker gets some.
const CLIENTS: usize = 6;

struct Users<'a> {
    origin: &'a Origin,
    clients: Vec<Client>,
    objects: usize,
}

impl Users<'_> {
    /// After a reconfigure Squid closes each old connection at its next reply, which would send an
    /// object's second request to another worker's cache.
    fn reconnect(&mut self, squid: &Squid) {
        self.clients = (0..CLIENTS).map(|_| squid.client()).collect();
    }

    /// Has every client ask for a new object twice, all at once. Counts the hits.
    fn second_request_hits(&mut self) -> usize {
        let names = self.objects..;
        self.objects += CLIENTS;
        let hits = side_by_side(self.clients.iter_mut().zip(names), |(client, name)| {
            let url = self.origin.url(Kind::Cacheable, 3000, &name.to_string());
            !client.hits(&url) && client.hits(&url)
        });
        hits.into_iter().filter(|&hit| hit).count()
    }

    #[track_caller]
    fn find_squid_as_usual(&mut self) {
        assert_eq!([(); 5].map(|()| self.second_request_hits()), [CLIENTS; 5]);
    }

    #[track_caller]
    fn find_squid_steered(&mut self) {
        wait_until("first requests to be refused", || self.second_request_hits() == 0);
    }
}

#[test]
fn squid_outlives_every_failure_of_the_daemon() {
    let origin = Origin::start();
    side_by_side([1, 2], |workers| {
        let lines = admission_lines("");
        let mut squid = Squid::start(Setup { workers, extra: lines.clone(), ..Setup::default() });
        let mut users = Users { origin: &origin, clients: Vec::new(), objects: 0 };
        users.reconnect(&squid);
        let start = |squid: &Squid| Daemon::beside(squid, &["--live", "delayed+lrv"]).caught_up();

        // Never started.
        users.find_squid_as_usual();
        let mut daemon = start(&squid);
        users.find_squid_steered();

        daemon.process.signal(Signal::SIGSTOP);
        daemon.process.wait_until_frozen();
        users.find_squid_as_usual();
        // Both of these start new helpers, which find it frozen too.
        squid.rotate();
        users.find_squid_as_usual();
        squid.reconfigure(&lines);
        users.reconnect(&squid);
        users.find_squid_as_usual();
        daemon.process.signal(Signal::SIGCONT);
        users.find_squid_steered();
        assert!(daemon.status()["steering"]["helper"]["fail_opens"].as_u64() > Some(0));

        for signal in [Signal::SIGKILL, Signal::SIGTERM] {
            daemon.process.end(signal);
            users.find_squid_as_usual();
            daemon = start(&squid);
            users.find_squid_steered();
        }

        // And in the midst of traffic.
        std::thread::scope(|scope| {
            let upheaval = scope.spawn(|| {
                squid.rotate();
                squid.reconfigure(&lines);
                daemon.process.end(Signal::SIGKILL);
            });
            wait_until("the upheaval to end", || {
                users.second_request_hits();
                upheaval.is_finished()
            });
        });
        users.reconnect(&squid);
        users.find_squid_as_usual();
        assert!(squid.is_running());
        assert_eq!(squid.said("FATAL") + squid.said("exited"), 0);
    });
}
