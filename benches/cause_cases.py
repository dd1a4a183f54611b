"""Random sites and squid.conf files for `causes.py`, and what each request's miss may be put down to."""

import random
import re
from dataclasses import dataclass, field
from email.utils import formatdate

from rig import Headers, Reply

KB = 1 << 10
SITES, MIRRORS, ASKS = 7, 3, 500
HOSTS = [f"{name}.site{number}.example" for number in range(SITES) for name in ["www", *(f"m{it}" for it in range(MIRRORS))]]
MODIFIED = 1_700_000_000

# What a reply says in place of a day's lifetime; None takes a header away.
REPLIES: dict[str, dict[str, str | None]] = {
    "plain": {},
    "public": {"Cache-Control": "public, max-age=86400"},
    "expires": {"Cache-Control": None, "Expires": formatdate(4_000_000_000, usegmt=True)},
    "heuristic": {"Cache-Control": None},
    "set-cookie": {"Set-Cookie": "a=b"},
    "private": {"Cache-Control": "private, max-age=86400"},
    "no-store": {"Cache-Control": "no-store"},
    "no-cache": {"Cache-Control": "no-cache"},
    "no-lifetime": {"Cache-Control": None, "Last-Modified": None},
    "one-second": {"Cache-Control": "max-age=1"},
    "half-a-minute": {"Cache-Control": "max-age=30", "Last-Modified": None},
    "changing": {"Cache-Control": "max-age=0"},
    "vary-agent": {"Vary": "User-Agent"},
    "vary-encoding": {"Vary": "Accept-Encoding"},
    "vary-star": {"Vary": "*"},
    "not-found": {"Cache-Control": None},
    "redirect": {"Cache-Control": None, "Location": "/"},
}
STATUSES = {"not-found": 404, "redirect": 302}
HEADERS: dict[str, Headers] = {
    "authorization": {"Authorization": "Bearer x"},
    "cookie": {"Cookie": "a=b"},
    "no-cache": {"Cache-Control": "no-cache"},
    "pragma": {"Pragma": "no-cache"},
    "max-age-0": {"Cache-Control": "max-age=0"},
    "no-store": {"Cache-Control": "no-store"},
    "conditional": {"If-Modified-Since": formatdate(MODIFIED, usegmt=True)},
}
HABITS = [*HEADERS, "authorization", "signed", "signed", "query", "mirrors", "range", "abort", "POST", "HEAD", "CONNECT", "crowd"]


@dataclass
class File:
    site: int
    path: str
    size: int
    reply: str
    validates: bool
    version: int = 0


@dataclass
class Ask:
    file: File
    habit: str
    url: str
    headers: Headers

    @property
    def clients(self) -> int:
        return 3 if self.habit == "crowd" else 1


@dataclass
class Conf:
    lines: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    # The sizes that the disk takes, and the memory. Headers count.
    disk: range = range(0)
    memory: range = range(0)
    is_rock: bool = False
    is_memory_small: bool = False
    # A pattern for the URLs that a rule bars, and a request header that does.
    denied: str = "$^"
    denied_header: str = ""
    # The site whose store IDs have no query and no host.
    renamed: int = -1


class Case:
    def __init__(self, seed: int, port: int) -> None:
        self.rng, self.port = random.Random(seed), port
        self.files: dict[tuple[int, str], File] = {}
        self.sites = [self.site(number) for number in range(SITES)]
        self.conf = self.configuration()
        self.asks = [self.ask() for _ in range(ASKS)]

    def site(self, number: int) -> tuple[list[File], str, float]:
        """Its files, its clients' habit, and the share of requests that have it."""
        rng = self.rng
        reply = rng.choice(list(REPLIES)) if rng.random() < 0.55 else "plain"
        habit = rng.choice(HABITS) if rng.random() < 0.55 else ""
        median, share = rng.choice([3, 8, 20, 50]) * KB, rng.choice([1, 1, 0.5, 0.25])
        validates, files = rng.random() < 0.6, []
        for index in range(rng.randint(6, 24)):
            size = min(int(rng.lognormvariate(0, 0.8) * median) + 500 + 150 * KB * (habit == "abort"), 400 * KB)
            files.append(File(number, f"/files/{number}-{index}.{rng.choice(['zip', 'js', 'png'])}", size,
                              reply if rng.random() < share else "plain", validates))
            self.files[number, files[-1].path] = files[-1]
        return files, habit, 1 if habit in ("query", "mirrors") else rng.choice([1, 1, 0.5, 0.2])

    def configuration(self) -> Conf:
        rng, conf = self.rng, Conf()
        add = conf.lines.append

        def site(*habits: str) -> int:
            """One with such clients or replies if there is one."""
            fitting = [at for at, (files, habit, _) in enumerate(self.sites) if {habit, *(it.reply for it in files)} & set(habits)]
            return rng.choice(fitting or range(SITES))

        store = rng.choice(["ufs", "aufs", "aufs", "rock", "none"])
        largest = rng.choice([4096, 4096, 4096, 100, 40]) * KB
        in_memory = min(rng.choice([512, 512, 64, 16]) * KB, largest)
        smallest, memory_mb = rng.choice([0] * 7 + [4 * KB]), 128 if store == "none" else rng.choice([0, 1, 128, 128])
        add(f"cache_mem {memory_mb} MB\nmaximum_object_size {largest} bytes\nmaximum_object_size_in_memory {in_memory} bytes")
        add(f"minimum_object_size {smallest} bytes\ncache_replacement_policy {rng.choice(['lru', 'lru', 'heap GDSF', 'heap LFUDA'])}")
        conf.memory, conf.is_memory_small = range(smallest, in_memory if memory_mb else 0), memory_mb == 1
        if store != "none":
            option, low, high = rng.choice([("", 0, largest)] * 5 + [("min-size=8192", 8192, largest), ("max-size=32768", 0, 32768)])
            add(f"cache_dir {store} /var/spool/squid 128 {'' if store == 'rock' else '1 1'} {option}")
            conf.disk, conf.is_rock = range(max(low, smallest), high), store == "rock"
        if rng.random() < 0.35:
            number = site()
            acl, conf.denied, conf.denied_header = rng.choice([
                (f"dstdomain .site{number}.example", f"site{number}", ""), (r"urlpath_regex \.js", r"\.js", ""),
                (r"url_regex \?", r"\?", ""), ("req_header Cookie .", "$^", "Cookie"), ("browser ^Agent/1$", "$^", "Agent/1")])
            add(f"acl barred {acl}\n{rng.choice(['cache', 'cache', 'store_miss', 'send_hit'])} deny barred")
        for limits, about in [("60 20% 4320", ["no-lifetime"]), ("60 20% 4320 override-expire", ["one-second", "half-a-minute"]),
                              ("0 20% 4320 reload-into-ims", ["no-cache", "pragma"]), ("0 20% 4320 ignore-reload", ["no-cache", "pragma"]),
                              ("0 20% 4320 ignore-private ignore-no-store", ["private", "no-store"]), ("0 0% 0", ["heuristic"])]:
            if rng.random() < 0.15:
                add(f"refresh_pattern site{site(*about)} {limits}")
        add("refresh_pattern -i (/cgi-bin/|\\?) 0 0% 0\nrefresh_pattern . 0 20% 4320")
        for line in ["range_offset_limit none", "quick_abort_min -1 KB", "collapsed_forwarding on", "strip_query_terms off", "negative_ttl 5 minutes"]:
            if rng.random() < 0.15:
                add(line)
        if rng.random() < 0.15:
            conf.renamed = site("signed", "mirrors")
            conf.files["store-id.rules"] = rf"^http://[^/]*site{conf.renamed}[^/]*/([^? ]*)" f"\thttp://site{conf.renamed}.internal/$1\n"
            add("store_id_program /usr/lib/squid/storeid_file_rewrite /etc/squid/store-id.rules\nstore_id_children 1 startup=1")
        return conf

    def ask(self) -> Ask:
        rng = self.rng
        files, habit, share = rng.choice(self.sites)
        file = rng.choices(files, [(rank + 1) ** -0.7 for rank in range(len(files))])[0]
        habit = habit if rng.random() < share else ""
        headers = {"User-Agent": f"Agent/{rng.randrange(8)}", "Accept-Encoding": rng.choice(["gzip", "gzip", "br"]), **HEADERS.get(habit, {})}
        if habit == "range":
            first = rng.randrange(file.size - 400)
            headers["Range"] = f"bytes={first}-{rng.randrange(first + 100, file.size)}"
        host = f"{f'm{rng.randrange(MIRRORS)}' if habit == 'mirrors' else 'www'}.site{file.site}.example:{self.port}"
        query = {"signed": f"?signature={rng.getrandbits(64):x}", "query": f"?v={file.size}"}.get(habit, "")
        return Ask(file, habit, host if habit == "CONNECT" else f"http://{host}{file.path}{query}", headers)

    def answer(self, method: str, url: str, asked: Headers) -> Reply:
        site, path = re.findall(r"site(\d+)[^/]*([^?]*)", url)[0]
        file = self.files[int(site), path]
        file.version += file.reply == "changing"
        headers = {"Cache-Control": "max-age=86400", "Last-Modified": formatdate(MODIFIED + file.version, usegmt=True),
                   "Content-Type": "application/octet-stream", **REPLIES[file.reply]}
        habit = asked.get("x-habit")
        return Reply(file.size + 97 * (file.version % 5), {name: value for name, value in headers.items() if value}, STATUSES.get(file.reply, 200),
                     delay=0.02 * (habit == "crowd"), pause=0.005 * (habit == "abort"), validates=file.validates)


class Oracle:
    """Knows every header. Several causes may hold of one miss, and any of them is right."""

    def __init__(self, conf: Conf) -> None:
        self.conf = conf
        # By object: what kept its latest fetch out of the cache.
        self.left: dict[str, set[str]] = {}
        # By path: the URLs that it has come whole from.
        self.fetched: dict[str, set[str]] = {}

    def bars(self, ask: Ask, tag: str) -> set[str]:
        """What keeps this reply out of the cache, or may."""
        conf, reply, habit = self.conf, ask.file.reply, ask.habit
        sizes = [ask.file.size, ask.file.size + 900]
        is_off_disk = any(size not in conf.disk for size in sizes)
        is_misfit = is_off_disk and (conf.is_memory_small or any(size not in conf.memory for size in sizes))
        is_small = ask.file.size < max(conf.disk.start, conf.memory.start)
        holds = {
            "denied": bool(re.search(conf.denied, ask.url)) or conf.denied_header in [*ask.headers, *ask.headers.values()],
            "uncacheable": reply in ("private", "no-store", "vary-star", *STATUSES),
            "authorization": habit == "authorization" and reply not in ("public", "no-cache"),
            "reloads": habit == "no-store",
            "too_small": is_misfit and is_small,
            "too_large": is_misfit and not is_small,
            "prefetch": is_misfit and habit == "range",
            "ranges": habit == "range",
            "aborted": "ABORTED" in tag or habit == "abort",
            "method": habit in ("POST", "HEAD"),
        }
        return {cause for cause, it in holds.items() if it}

    def causes(self, ask: Ask, tag: str, status: str, is_hit: bool) -> set[str]:
        """Takes each line of the log in turn. It is empty for a hit, and where we know of no cause."""
        if ask.habit == "CONNECT":
            return {"tunnels"}
        path, reply = ask.file.path, ask.file.reply
        name = path if ask.file.site == self.conf.renamed else ask.url
        bars, left = self.bars(ask, tag), self.left.get(name)
        earlier = self.fetched.get(path, set())
        is_signed = "?" in ask.url and any("?" in url for url in earlier)
        is_mirrored = ask.habit == "mirrors" and bool(earlier)
        holds = {
            "first_request": left is None and (not is_signed and not is_mirrored or reply == "changing"),
            "signed_urls": left is None and is_signed,
            "mirrors": left is None and is_mirrored,
            "changed": left is not None and reply == "changing",
            "stale": "REFRESH" in tag and "CLIENT" not in tag and reply != "changing",
            "reloads": left is not None and ask.habit in ("no-cache", "pragma", "max-age-0"),
            "vary": left is not None and reply.startswith("vary"),
            "simultaneous": ask.habit == "crowd",
        }
        causes = bars | (left or set()) | {cause for cause, it in holds.items() if it}
        if not causes and self.conf.is_rock:
            causes = {"evicted"}
        if is_hit:
            self.left.update({} if ask.habit == "HEAD" else {name: set()})
        elif ask.habit == "POST":
            self.left.update({name: left | {"changed"}} if left is not None else {})
        else:
            is_whole = status not in ("304", "206") and not bars & {"method", "aborted"}
            # After a fetch that left nothing, the next is as good as the first.
            self.left[name] = bars | ({"first_request"} if bars or not is_whole else set()) | (set() if is_whole else left or set())
        if status == "200" and not bars & {"method", "aborted"} or is_hit:
            self.fetched.setdefault(path, set()).add(ask.url)
        return set() if is_hit else causes
