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

fn after(before: &str, edit: Edit) -> String {
    text(&conf(before).edited(&edit).unwrap())
}

fn steps(before: &str, edit: Edit) -> String {
    conf(before).edited(&edit).unwrap().steps()[1..].join("; ")
}

#[test]
fn an_acl_of_an_earlier_edit_is_used_again_only_if_it_is_the_same() {
    let edit = |sites: &[&str]| {
        let define = |edit: Edit, site| edit.acl("own", format!("dstdomain {site}"));
        let edit = sites.iter().fold(Edit::default().acl("any", "any-of own"), define);
        edit.add(Place::First("cache".into()), "cache deny any")
    };
    let once = after("cache allow all\n", edit(&["a"]));
    assert_eq!(once, "acl own dstdomain a\nacl any any-of own\ncache deny any\ncache allow all\n");
    assert!(!conf(&once).edited(&edit(&["a"])).unwrap().is_change());
    let wider =
        "acl own_2 dstdomain a\nacl own_2 dstdomain b\nacl any_2 any-of own_2\ncache deny any_2\n";
    assert!(after(&once, edit(&["a", "b"])).contains(wider));
    assert_eq!(edit(&["a", "b"]).and(edit(&["a", "b"])), edit(&["a", "b"]));
}

#[test]
fn a_new_line_never_gets_ahead_of_a_guard_that_is_there() {
    let first = || Place::First("cache".into());
    let edit =
        Edit::default().add(first(), "cache deny localhost").add(first(), "cache allow manager");
    let lines = "cache deny localhost\ncache allow manager\ncache deny all\n";
    assert_eq!(after("cache deny localhost\ncache deny all\n", edit), lines);
}

#[test]
fn text_from_a_log_stays_on_its_line() {
    for line in ["cache deny a\nhttp_access allow all", "cache deny a\r", "cache deny a\\"] {
        assert!(conf("").edited(&Edit::default().add(Place::End, line)).is_err(), "{line:?}");
    }
    let undefined = Edit::default().add(Place::End, "cache deny nobody");
    assert!(conf("").edited(&undefined).unwrap_err().to_string().contains("nobody is not defined"));
    let gone = conf("").edited(&Edit::default().remove("cache deny all")).unwrap_err();
    assert_eq!(gone.to_string(), "squid.conf no longer has `cache deny all`");
}

#[test]
fn squid_is_stopped_only_where_a_reconfigure_does_not_do() {
    let (ufs, rock) = ("cache_effective_user u\ncache_dir ufs /c 9 1 1\n", "cache_dir rock /r 9\n");
    let restart = |between: &str| format!("systemctl stop squid; {between}systemctl start squid");
    let new = Edit::default;
    assert_eq!(steps(ufs, new().resize(99 << 20).object_limit(1 << 30)), "squid -k reconfigure");
    assert_eq!(steps(ufs, new().set("collapsed_forwarding", "on")), "squid -k reconfigure");
    assert_eq!(steps(rock, new().set("collapsed_forwarding", "on")), restart(""));
    assert_eq!(steps(ufs, new().policy(SquidPolicy::Gdsf)), restart(""));
    assert_eq!(steps(rock, new().resize(20 << 20)), restart("truncate -c -s 20M /r/rock; "));
    let anew = restart("rm -f /r/rock; squid --foreground -z; ");
    assert_eq!(steps(rock, new().dir_option("/r", "slot-size", Some("4096".into()))), anew);
    let made = restart("install -d -m 750 -o u '/a b'; squid --foreground -z; ");
    assert_eq!(steps(ufs, new().dirs(["rock \"/a b\" 9"])), made);
    let undo = conf(rock).edited(&new().resize(20 << 20)).unwrap().undo("my.patch");
    assert_eq!(undo[0], "patch -R -p0 -d /etc/squid < my.patch");
    assert_eq!(undo[2..].join("; "), anew);
}

#[test]
fn a_saved_configuration_outlasts_its_files_and_holds_no_password() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("list", ".a.example\n");
    write("rules", "^http://a/\tid\n");
    write(
        "a.part",
        "cache_mem \\\n# old: hunter2\n 3 MB\ncache_peer p parent 1 0 \\\n login=me:hunter2 carp\n",
    );
    write(
        "squid.conf",
        "include *.part\ncachemgr_passwd hunter2 all\nacl l dstdomain \"list\"\ncache deny l\n\
        acl users proxy_auth \"users\"\nstore_id_program /storeid_file_rewrite rules\n",
    );
    let read =
        || SquidConf::read_for(&folder.path().join("squid.conf"), Default::default()).unwrap();
    let conf = read();
    let names = Vec::from_iter(conf.paths().iter().map(|it| it.file_name().unwrap().to_owned()));
    assert_eq!(names, ["a.part", "list", "rules", "squid.conf"]);
    assert!(!conf.is_outdated());
    write("b.part", "");
    assert!(conf.is_outdated());
    let later = read();
    write("list", ".b.example\n");
    assert!(later.is_outdated());

    let bytes = postcard::to_stdvec(&conf.saved()).unwrap();
    assert!(!String::from_utf8_lossy(&bytes).contains("hunter2"));
    drop(folder);
    let again =
        postcard::from_bytes::<crate::squid::conf::SavedConf>(&bytes).unwrap().read().unwrap();
    let signature = |conf: &SquidConf| crate::squid::model::Model::of(&conf.profile).signature();
    assert_eq!((&again.profile, signature(&again)), (&conf.profile, signature(&conf)));
    let lines = |conf: &SquidConf| Vec::from_iter(conf.directives.iter().map(|it| it.line));
    assert_eq!(lines(&again), lines(&conf));
}
