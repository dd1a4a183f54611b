use std::path::Path;

use super::*;
use crate::cache::request::{Facts, Request, SizeSource};
use crate::squid::conf::SquidConf;
use crate::squid::model::{Model, Naming};

fn model(text: &str) -> Model {
    Model::of(&SquidConf::parse(Path::new("squid.conf"), text.as_bytes()).unwrap().profile)
}

/// Whether `store_miss` is likely to allow it, and whether that is sure.
fn stores(text: &str, asked: Asked<'_>) -> (bool, bool) {
    let verdict = model(text).store_miss.judge(&asked);
    (verdict.allows, verdict.unless == 0)
}

fn with(facts: Facts) -> Asked<'static> {
    Asked::of(&Request { facts, ..Request::traced(1, 0, 0) }, b"http://a/b", None)
}

#[test]
fn credentials_are_unlikely_unless_the_log_says() {
    let acls =
        "acl c req_header Cookie .\nacl a req_header Authorization -i .*\nacl both any-of c a\n";
    for rule in ["store_miss deny both", "store_miss allow !both", "store_miss allow !c !a"] {
        let text = format!("{acls}{rule}\n");
        assert_eq!(stores(&text, with(Facts::NONE)), (true, false), "{rule}");
        assert_eq!(stores(&text, with(Facts::HAS_CREDENTIALS)), (true, true));
        for header in [Facts::COOKIE, Facts::AUTHORIZATION] {
            assert_eq!(stores(&text, with(Facts::HAS_CREDENTIALS | header)), (false, true));
        }
        assert_eq!(model(&text).store_miss.unanswerable().count(), 0);
    }
    let named = "acl c req_header Cookie session=\nstore_miss deny c\n";
    assert_eq!(stores(named, with(Facts::HAS_CREDENTIALS | Facts::COOKIE)), (true, false));
    assert_eq!(stores(named, with(Facts::HAS_CREDENTIALS)), (true, true));
    let either_way = format!("{acls}store_miss allow !c\nstore_miss allow all\n");
    assert_eq!(stores(&either_way, with(Facts::NONE)), (true, true));
}

#[test]
fn a_status_is_known_by_its_kind() {
    let denying = |statuses| format!("acl s http_status {statuses}\nstore_miss deny s\n");
    assert_eq!(stores(&denying("300-399"), with(Facts::REDIRECT)), (false, true));
    assert_eq!(stores(&denying("300-399"), with(Facts::ERROR)), (true, true));
    assert_eq!(stores(&denying("300-"), with(Facts::ERROR)), (false, true));
    assert_eq!(stores(&denying("300-599"), with(Facts::NOT_MODIFIED)), (true, true));
    assert_eq!(stores(&denying("302"), with(Facts::REDIRECT)), (true, false));
    assert!(model("acl s http_status 200\ncache deny s\n").cache.allows_all());
}

#[test]
fn a_type_may_have_had_parameters() {
    let judge = |pattern: &str, logged: &'static str| {
        let asked = Asked::of(&Request::traced(1, 0, 0), b"http://a/b", Some(logged.as_bytes()));
        stores(&format!("acl t rep_mime_type {pattern}\nstore_miss deny t\n"), asked)
    };
    assert_eq!(judge("^text/html", "text/html"), (false, true));
    assert_eq!(judge("^text/html$", "text/html"), (true, false));
    assert_eq!(judge("charset", "text/html"), (false, false));
    assert_eq!(judge("^text/html$", "text/html;charset=x"), (true, true));
    assert_eq!(judge("^text/css$", "text/css"), (false, false));
    assert_eq!(judge("^image/png$", "image/png"), (false, true));
    assert_eq!(judge("^$", "-"), (false, true));
}

#[test]
fn a_length_near_the_limit_is_in_doubt_unless_it_is_exact() {
    let judge = |size, size_source| {
        let asked = Asked::of(&Request { size_source, ..Request::traced(1, 0, size) }, b"", None);
        stores("acl big rep_header Content-Length ^[0-9]{7,}$\nstore_miss deny big\n", asked)
    };
    assert_eq!(judge(1_000_000, SizeSource::Exact), (false, true));
    assert_eq!(judge(1_000_000, SizeSource::Estimated), (false, false));
    assert_eq!(judge(900_000, SizeSource::Estimated), (true, true));
    assert_eq!(judge(0, SizeSource::Unknown), (true, false));
}

#[test]
fn configurations_share_a_list_for_as_long_as_it_is_the_same() {
    let list = tempfile::NamedTempFile::new().unwrap();
    let read = |values: &str, other: &str| {
        std::fs::write(list.path(), values).unwrap();
        let text = format!("{other}\nacl l dstdomain {:?}\ncache deny l\n", list.path());
        model(&text).cache.rules.remove(0).condition.0.remove(0).1
    };
    let first = read(".a\n", "");
    assert!(Arc::ptr_eq(&first, &read(".a\n", "cache_mem 1 MB")));
    assert_ne!(first.signature, read(".b\n", "").signature);
}

#[test]
fn a_store_id_is_what_the_helper_and_squid_make_of_it() {
    let id = |rule: &str, url: &str| {
        let rules = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(rules.path(), rule).unwrap();
        let model = model(&format!("store_id_program /storeid_file_rewrite {:?}", rules.path()));
        let Naming::ByRules(ids) = &model.naming else { panic!("{:?}", model.naming) };
        let mut buffer = Vec::new();
        ids.id(&Asked::get(url.as_bytes()), &mut buffer).map(|id| id.escape_ascii().to_string())
    };
    assert_eq!(id("^http://a/(.*)\tid/$1", "http://a/b%2Fc").unwrap(), "id/b/c");
    assert_eq!(id("^http://a/(\\S*)\t\"id/$1\"", "http://a/b%2Fc").unwrap(), "id/b%2Fc");
    assert_eq!(id("^http://(a)/(\\S*)\t$2/$1", "http://a/b$1$2").unwrap(), "b$1$2/a");
    assert_eq!(id("^http://a/(\\S*)/(c)\t$1", "http://a/b$2/c").unwrap(), "bc");
    assert_eq!(id("^http://a/\tid/$1", "http://a/b").unwrap(), "id/1");
    assert_eq!(id("^http://b/\tid", "http://a/b"), None);
}
