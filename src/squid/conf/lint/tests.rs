use std::path::Path;

use crate::squid::conf::{DEFAULT_PATH, Instance, SquidConf};

const DISK: &str = "cache_dir aufs /c 1000 16 256";

fn lint(text: &str) -> Vec<(u32, String)> {
    let conf = SquidConf::parse(Path::new("squid.conf"), text.as_bytes()).unwrap();
    conf.profile.lint().iter().map(|it| (it.line, it.finding.clone())).collect()
}

/// `;` parts the lines, and `DISK` stands for a directory, which is added if there is none.
fn spelled(text: &str) -> String {
    let disk = if text.contains("DISK") || text.contains("cache_dir") { "" } else { "\nDISK" };
    (text.replace("; ", "\n") + disk).replace("DISK", DISK)
}

#[test]
fn each_mistake_is_found_at_its_line() {
    let cases = [
        (
            "refresh_pattern . 0 20% 4320; refresh_pattern deb$ 9 9% 99",
            2,
            "line 1 comes first and matches every URL",
        ),
        (
            r"refresh_pattern -i (/cgi-bin/|\?) 0 0% 0; refresh_pattern /video\?id=.* 9 9% 99",
            2,
            "all that it does",
        ),
        ("refresh_pattern -i a$ 0 0% 0; refresh_pattern a$ 9 9% 99", 2, "all that it does"),
        (
            "refresh_pattern a 9 9% 99 ignore-no-store ignore-private",
            1,
            "ignore-private and ignore-no-store",
        ),
        ("refresh_pattern a 9 9% 99 ignore-auth", 1, "ignore-auth has no effect"),
        ("refresh_pattern . 60 20% 4320", 1, "holds for every URL"),
        ("refresh_pattern . 0 9% 9; refresh_pattern html 60 9% 99", 2, "same for everyone"),
        ("refresh_pattern ^http://*.a.com/* 0 9% 99", 1, "no subdomain"),
        ("offline_mode on", 1, "one user another's page"),
        ("cache_peer a parent 3128 0 proxy-only", 1, "stores nothing"),
        ("# no cache_dir; workers 2; cache_mem 1 GB", 3, "no reply with Vary"),
        ("cache deny a; cache allow a b; cache deny all", 2, "which of the two"),
        ("http_access allow all; http_access deny all", 2, "which of the two"),
        ("refresh_pattern a 99 9% 9", 1, "over the maximum"),
        ("DISK; cache_replacement_policy heap LFUDA", 2, "after every cache_dir"),
        ("cache_replacement_policy heap GDSF; cache_dir rock /c 9", 1, "rock directory has none"),
        ("cache_replacement_policy heap lrv", 1, "takes this as LRU"),
        ("cache_mem 64MB", 1, "Squid refuses this size"),
        ("maximum_objet_size 1 MB", 1, "is it maximum_object_size?"),
        ("DISK max-size=4MB", 1, "reads it as 4 bytes"),
        ("maximum_object_size 1 GB; DISK max-size=65536", 1, "max-size on line 2 overrides"),
        ("minimum_object_size 5 MB", 1, "none is stored"),
        ("DISK min-size=5000000", 1, "stays empty"),
        ("DISK min-size=1000000", 1, "no store takes objects between"),
        ("cache_mem 1 MB; maximum_object_size_in_memory 2 MB", 2, "fits in cache_mem"),
        ("cache_swap_low 98", 1, "takes it as 95"),
        ("maximum_object_size 1 GB; maximum_object_size 4 MB", 1, "line 2 sets it again"),
        ("# no cache_dir; maximum_object_size 1 GB", 2, "no cache_dir"),
        ("workers 2; DISK", 2, "several workers"),
        ("cache allow all; cache deny x", 2, "line 1 comes first"),
        ("http_access deny all; http_access allow localnet", 2, "never applies"),
        ("store_miss deny a; store_miss allow a b", 2, "never applies"),
        ("range_offset_limit 0; range_offset_limit none updates", 2, "never applies"),
        ("refresh_pattern a 0 9% 99 override-expire", 1, "at 0 it does nothing"),
        ("cache deny all", 1, "cache_dir stays empty"),
        ("http_port 3128; ssl_bump bump all", 2, "no port has the ssl-bump option"),
        ("cache deny a !a", 1, "its opposite"),
        ("acl t rep_mime_type video; cache deny t", 2, "Use store_miss"),
        ("acl a dstdomain .a.com; acl b dstdomain .b.com; cache deny a b", 3, "no host is in both"),
        ("acl a dstdomain *.a.com; cache deny a", 1, "never matches"),
        ("acl a urlpath_regex ^http://a; cache deny a", 1, "use url_regex"),
        ("cache deny a; cache allow b", 2, "caches nothing that it does not match"),
        ("collapsed_forwarding_access allow all", 1, "does nothing without"),
    ];
    for (text, line, words) in cases {
        let found = lint(&spelled(text));
        assert!(
            matches!(&found[..], [(at, it)] if *at == line && it.contains(words)),
            "{text}: {found:?}"
        );
    }
}

#[test]
fn sound_lines_raise_no_alarm() {
    let cases = [
        "cache_mgr me; cache_swap_log /a; cache_log /b",
        "refresh_pattern . 0 20% 4320; refresh_pattern . 0 20% 4320",
        r"refresh_pattern (/cgi-bin/|\?) 0 0% 0; refresh_pattern \.deb(\?.*)?$ 9 9% 99",
        r"refresh_pattern deb 0 0% 0; refresh_pattern -i \.deb 9 9% 99",
        "cache_replacement_policy heap LFUDA; DISK; cache_replacement_policy heap LFUDA",
        "maximum_object_size 1 GB; cache_dir rock /r 9 max-size=32000; DISK min-size=32001",
        "maximum_object_size 6 GB; cache_mem 0",
        "cache_mem 1 GB; cache_mem 1024 MB",
        "workers 2; cache_dir rock /r 9; cache_dir aufs /c${process_number} 9 1 1",
        "workers 2; cache_mem 1 MB; if ${process_number} = 1; cache_mem 2 MB; DISK; endif",
        "# no cache_dir; cache deny all",
        "cache allow a; cache deny all",
        "offline_mode off; cache_peer a sibling 3128 0 proxy-only",
        "http_access deny all; http_access deny all",
        "acl a dstdomain .a.com; acl b dstdomain www.a.com; cache deny a b",
        "acl t rep_mime_type video; store_miss deny t",
        "cache deny lrv_get lrv_ask !all",
    ];
    for text in cases {
        assert_eq!(lint(&spelled(text)), [], "{text}");
    }
}

#[test]
fn debians_own_file_lacks_only_a_cache_dir() {
    let stock = SquidConf::read_for(Path::new(DEFAULT_PATH), Instance::default()).unwrap();
    assert!(matches!(stock.profile.lint(), [only] if only.finding.contains("no cache_dir")));
    let text = std::fs::read_to_string(DEFAULT_PATH).unwrap();
    assert_eq!(lint(&text.replace("#cache_dir ufs", "cache_dir ufs")), []);
}
