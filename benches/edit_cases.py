"""Random traffic, a random squid.conf and random edits to it, all from one seed."""

import itertools
import math
import random
import re
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from email.utils import formatdate

from rig import Headers, Reply

KB, MB = 1 << 10, 1 << 20
LONG_AGO = "Mon, 01 Jan 2024 00:00:00 GMT"
TYPES = {"js": "text/javascript", "css": "text/css", "jpg": "image/jpeg", "png": "image/png", "json": "application/json",
         "html": "text/html; charset=utf-8"}
MIRRORS = ["deb.distro.example", "ftp.de.distro.example", "mirror.uni.test", "packages.hoster.test"]
SITES = [f"www.site{number}.example" for number in range(8)]
HOSTS = [*MIRRORS, *SITES, *(f"{name}.example" for name in "assets api news cms registry dl.updates live blobs".split())]


@dataclass
class File:
    size: int
    control: str | None = "max-age=86400"
    has_date: bool = True
    varies: bool = False
    # It has a new version this often, in seconds.
    period: float = math.inf
    delay: float = 0
    pause: float = 0


@dataclass
class Ask:
    url: str
    headers: Headers = field(default_factory=dict)
    abort_after: int | None = None
    clients: int = 1


class Traffic:
    """Browsing, and a few other kinds of request in random shares."""

    def __init__(self, seed: int, port: int) -> None:
        self.random, self.port = random.Random(f"traffic {seed}"), port
        self.files: dict[str, File] = {}
        self.median = self.random.choice([3, 5, 8]) * KB
        kinds = {"assets": 20, "private": 15, "news": 12, "no_lifetime": 15, "authorized": 8, "packages": 35, "large": 3,
                 "ranges": 8, "aborted": 1, "crowds": 3, "versioned": 15, "signed": 5}
        self.kinds = self.random.sample(sorted(kinds), self.random.randint(3, 7))
        self.reloads, self.conditional = (self.random.choice([0, share]) for share in (0.04, 0.08))
        self.weights = [60.0, *(kinds[kind] * self.random.uniform(0.3, 1) for kind in self.kinds)]
        self.streams: list[Iterator[Ask]] = [getattr(self, kind)() for kind in ["browsing", *self.kinds]]

    def take(self, count: int) -> list[Ask]:
        return [next(stream) for stream in self.random.choices(self.streams, self.weights, k=count)]

    def answer(self, _method: str, url: str, asked: Headers) -> Reply:
        file = self.files.get(url) or self.files[url.split("?")[0]]
        headers = {"Content-Type": TYPES.get(url.split("?")[0].rsplit(".")[-1], "application/octet-stream")}
        size, born = file.size, 0.0
        if file.period < math.inf:
            born = (time.time() + size) // file.period * file.period - size
            size += int(born) % 7 * 150
        if file.control:
            headers["Cache-Control"] = file.control
        if file.has_date:
            headers["Last-Modified"] = formatdate(born, usegmt=True) if born else LONG_AGO
        if file.varies:
            headers["Vary"] = "Accept-Encoding"
            size = size if "accept-encoding" in asked else size * (1 + file.size % 3)
        return Reply(size, headers, delay=file.delay, pause=file.pause)

    def size(self, median: float, sigma: float = 1.2, most: int = 400 * KB) -> int:
        while not 100 <= (size := int(self.random.lognormvariate(math.log(median), sigma))) <= most:
            pass
        return size

    def publish(self, hosts: list[str], path: str, file: File) -> list[str]:
        path = path.format(len(self.files))
        urls = [f"http://{host}:{self.port}/{path}" for host in hosts]
        self.files |= dict.fromkeys(urls, file)
        return urls

    def popular(self, count: int, make: Callable[[], list[str]]) -> Iterator[str]:
        """Zipf over a catalogue in which new objects may replace old ones, with some repeats of recent requests."""
        count, slope = round(count * self.random.uniform(0.6, 1.6)), self.random.uniform(0.6, 1.05)
        locality, churn = self.random.uniform(0, 0.25), self.random.choice([0, 0.03, 0.15])
        weights = list(itertools.accumulate((rank + 1) ** -slope for rank in range(count)))
        catalogue: dict[int, list[str]] = {}
        recent: deque[list[str]] = deque(maxlen=max(2, min(300, count // 10)))
        while True:
            [rank] = self.random.choices(range(count), cum_weights=weights)
            if rank not in catalogue or self.random.random() < churn:
                catalogue[rank] = make()
            recent.append(self.random.choice(recent) if recent and self.random.random() < locality else catalogue[rank])
            yield self.random.choice(recent[-1])

    def browser(self, urls: Iterator[str]) -> Iterator[Ask]:
        for url in urls:
            headers = self.random.choices([{"Accept-Encoding": "gzip, br"}, {"Accept-Encoding": "gzip"}, {}], [8, 1, 1])[0]
            if self.random.random() < self.reloads:
                headers["Cache-Control"] = self.random.choice(["no-cache", "max-age=0"])
            elif self.random.random() < self.conditional:
                headers["If-Modified-Since"] = LONG_AGO
            yield Ask(url, headers)

    def browsing(self) -> Iterator[Ask]:
        varying = self.random.choice([0, 0.2, 0.7])

        def make() -> list[str]:
            ending = self.random.choice(["js", "css", "jpg", "png"])
            control = self.random.choices(["max-age=86400", None, "no-cache"], [16, 3, 1])[0]
            file = File(self.size(self.median), control, varies=ending in ("js", "css") and self.random.random() < varying)
            return self.publish([self.random.choice(SITES)], f"static/f{{}}.{ending}", file)
        return self.browser(self.popular(6000, make))

    def site(self, host: str, path: str, count: int, make: Callable[[int], File]) -> Iterator[str]:
        return self.popular(count, lambda: self.publish([host], path, make(self.size(self.median))))

    def assets(self) -> Iterator[Ask]:
        return self.browser(self.site("assets.example", "assets/f{}.png", 600, File))

    def private(self) -> Iterator[Ask]:
        host = self.random.choice(["api.example", SITES[0]])
        return map(Ask, self.site(host, "account/f{}.html", 300, lambda size: File(size, self.random.choice(["private", "no-store"]), False)))

    def news(self) -> Iterator[Ask]:
        return self.browser(self.site("news.example", "news/f{}.html", 200, lambda size: File(
            size, f"max-age={self.random.choice([0, 10, 30])}", period=self.random.choice([15, 60, math.inf]))))

    def no_lifetime(self) -> Iterator[Ask]:
        return map(Ask, self.site("cms.example", "uploads/f{}.jpg", 500, lambda size: File(size, None, False)))

    def authorized(self) -> Iterator[Ask]:
        return (Ask(url, {"Authorization": "Bearer x"}) for url in self.site("registry.example", "npm/f{}-1.0.tgz", 200, lambda size: File(2 * size)))

    def versioned(self) -> Iterator[Ask]:
        return self.browser(self.site(SITES[1], self.random.choice(["bundle.js?v={}", "lib/f{}.js?v=3"]), 600, File))

    def signed(self) -> Iterator[Ask]:
        urls = self.site("blobs.example", "blobs/f{}.bin", 80, lambda size: File(3 * size))
        return (Ask(f"{url}?signature={self.random.getrandbits(64):x}") for url in urls)

    def packages(self) -> Iterator[Ask]:
        return map(Ask, self.popular(1200, lambda: self.publish(MIRRORS, "debian/pool/p{}_1.0_amd64.deb", File(self.size(2 * self.median), None))))

    def downloads(self, folder: str, count: int, pause: float = 0) -> Iterator[str]:
        return self.popular(count, lambda: self.publish(
            ["dl.updates.example"], folder + "/f{}.cab", File(128 * KB + self.size(150 * KB, 0.7, 700 * KB), pause=pause)))

    def large(self) -> Iterator[Ask]:
        return map(Ask, self.downloads("whole", 40))

    def ranges(self) -> Iterator[Ask]:
        share = self.random.choice([0.3, 1])
        for url in self.downloads("parts", 40):
            pieces = range(0, int(self.files[url].size * share), 64 * KB)
            yield from (Ask(url, {"Range": f"bytes={at}-{at + 64 * KB - 1}"}) for at in pieces)

    def aborted(self) -> Iterator[Ask]:
        return (Ask(url, abort_after=self.random.choice([None, 40 * KB, 70 * KB])) for url in self.downloads("slow", 20, 0.03))

    def crowds(self) -> Iterator[Ask]:
        """Several clients ask at once, for an object whose headers or whose body are slow."""
        while True:
            size = self.size(3 * self.median, 1.3)
            file = File(size, delay=0.25) if self.random.random() < 0.7 else File(size + 40 * KB, pause=0.1)
            file.varies = self.random.random() < 0.15
            yield Ask(self.publish(["live.example"], "live/f{}.bin", file)[0], clients=self.random.randint(2, 5))


@dataclass(frozen=True)
class Conf:
    megabytes: int
    store: str
    policy: str
    memory_mb: int
    limit_kb: int
    slot_bytes: int = 16384
    rules: frozenset[str] = frozenset()

    def text(self) -> str:
        directories = {
            "aufs": [f"aufs /var/spool/squid {self.megabytes} 4 16"],
            "rock": [f"rock /var/spool/squid {self.megabytes} slot-size={self.slot_bytes}"],
            "split": [f"aufs /var/spool/squid {self.megabytes // 2} 4 16 max-size=32768",
                      f"aufs /var/spool/squid-large {self.megabytes // 2} 4 16 min-size=32769"],
        }[self.store]
        return "\n".join([
            f"cache_mem {self.memory_mb} MB", f"maximum_object_size {self.limit_kb} KB", f"cache_replacement_policy {self.policy}",
            *(f"cache_dir {directory}" for directory in directories), *(RULES[rule][1] for rule in RULES if rule in self.rules),
            r"refresh_pattern -i (/cgi-bin/|\?) 0 0% 0", "refresh_pattern . 0 20% 4320", ""])


# Each rule: the kinds of traffic that it bears on, and its lines.
RULES = {
    "deny": (["assets"], "acl uncached dstdomain assets.example\ncache deny uncached"),
    "pattern": (["no_lifetime"], r"refresh_pattern -i \.(jpg|png)$ 1440 50% 10080"),
    "reload": (["reloads"], r"refresh_pattern -i \.(js|css)$ 60 20% 4320 ignore-reload"),
    "news": (["news"], r"refresh_pattern /news/ 10 20% 60 override-expire"),
    "store-id": (["packages", "signed"], "store_id_program /usr/lib/squid/storeid_file_rewrite /etc/squid/store-id.rules\nstore_id_children 2 startup=1"),
    "collapse": (["crowds"], "collapsed_forwarding on"),
    "prefetch": (["ranges"], "acl updates dstdomain .updates.example\nrange_offset_limit none updates"),
    "finish": (["aborted", "ranges"], "quick_abort_min -1 KB"),
    "harmless": ([], "forwarded_for delete"),
}
FILES = {"store-id.rules": "".join(f"^http://{re.escape(host)}:[0-9]+/debian/pool/(.*)\thttp://mirrors.test/$1\n" for host in MIRRORS)
         + "^http://blobs\\.example:[0-9]+/([^?]*)\thttp://blobs.test/$1\n"}


def configurations(seed: int, traffic: Traffic, count: int) -> tuple[Conf, dict[str, Conf]]:
    """Today's, and `count` edits of one or two settings each."""
    dice = random.Random(f"conf {seed}")
    present = {*traffic.kinds, *["reloads"] * bool(traffic.reloads)}
    rules = [rule for rule, (kinds, _) in RULES.items() if present & set(kinds)]
    policies = ["lru", "heap GDSF", "heap LFUDA"]
    today = Conf(
        megabytes=2 * round(traffic.median / KB * dice.uniform(0.7, 1.1) + 1.5), store=dice.choices(["aufs", "split", "rock"], [6, 1, 2])[0],
        policy=dice.choices(policies, [3, 1, 1])[0], memory_mb=dice.choice([1, 2, 4]), limit_kb=dice.choice([64, 256, 4096, 4096]),
        rules=frozenset(rule for rule in rules if dice.random() < 0.3))

    def change(conf: Conf) -> tuple[str, Conf]:
        factor, rule = dice.choice([0.5, 1.5, 2, 4]), dice.choice([*rules, *rules, "harmless"])
        policy = dice.choice([it for it in policies if it != today.policy])
        limit = dice.choice([it for it in (64, 256, 4096) if it != today.limit_kb])
        store = "aufs" if today.store != "aufs" else "rock"
        return dice.choices([
            (f"size-{factor}", replace(conf, megabytes=2 * round(today.megabytes * factor / 2))),
            (policy.split()[-1].lower(), replace(conf, policy=policy)) if conf.store != "rock" else ("slots", replace(conf, slot_bytes=4096)),
            (f"limit-{limit}", replace(conf, limit_kb=limit)),
            ("memory", replace(conf, memory_mb=today.memory_mb * 4)),
            (store, replace(conf, store=store)),
            (f"no-{rule}" if rule in today.rules else rule, replace(conf, rules=conf.rules ^ {rule})),
        ], [5, 4, 2, 1, 1, 7])[0]
    edits: dict[str, Conf] = {}
    while len(edits) < count:
        name, conf = change(today)
        second, both = change(conf)
        if dice.random() < 0.3 and name.split("-")[0] != second.split("-")[0]:
            name, conf = f"{name}+{second}", both
        if conf != today and conf not in edits.values() and name not in edits:
            edits[name] = conf
    return today, edits
