use std::path::Path;

use super::*;

fn conf(text: &str) -> SquidConf {
    SquidConf::parse(Path::new("/etc/squid/squid.conf"), text.as_bytes()).unwrap()
}

fn text(edited: &Edited) -> String {
    let source = &edited.conf.profile.source;
    String::from_utf8_lossy(&source.files.read(&source.path).unwrap()).into_owned()
}

#[test]
fn a_resize_leaves_the_line_where_it_is() {
    let before = "cache_dir aufs /c 2 4 16 # disk\ncache_replacement_policy heap LFUDA\n";
    let edited = conf(before).edited(&Edit::default().resize(8 << 20)).unwrap();
    assert_eq!(text(&edited), before.replace(" 2 ", " 8 "));
    assert_eq!(edited.steps(), ["squid -k parse", "squid -k reconfigure"]);
    let patch = "--- squid.conf\n+++ squid.conf\n@@ -1,2 +1,2 @@\n-cache_dir aufs /c 2 4 16 # disk\n\
                 +cache_dir aufs /c 8 4 16 # disk\n cache_replacement_policy heap LFUDA\n";
    assert_eq!(edited.patch(), patch);
    let lines = [
        "# remove: cache_dir aufs /c 2 4 16 # disk",
        "# remove: cache_replacement_policy heap LFUDA",
        "cache_dir aufs /c 8 4 16 # disk",
        "cache_replacement_policy heap LFUDA",
    ];
    assert_eq!(edited.lines(), lines);
}

#[test]
fn acls_get_free_names_and_come_before_their_use() {
    let guard = |header: &str| {
        let edit = Edit::default().acl("guard", format!("req_header {header} ."));
        edit.add(Place::First("cache".into()), "cache deny guard")
    };
    let before = conf("acl Guard dstdomain a\ncache allow Guard\n");
    let edited = before.edited(&guard("Cookie").and(guard("Authorization"))).unwrap();
    let after = "acl Guard dstdomain a\nacl guard_3 req_header Cookie .\ncache deny guard_3\n\
                 acl guard_2 req_header Authorization .\ncache deny guard_2\ncache allow Guard\n";
    assert_eq!(text(&edited), after);
    assert_eq!(edited.lines()[0], "# remove: cache allow Guard");
}
