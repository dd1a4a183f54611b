use super::*;

fn files(url: &str) -> Option<Files> {
    let (url, name) = (url.as_bytes(), Name::of(url.as_bytes())?);
    let folder = str::from_utf8(folder(url, site(url).len(), name.depth())).ok()?;
    let has_subfolders = url::without_query(url)[folder.len()..].contains(&b'/');
    Some(Files { folder: folder.to_owned(), name, has_subfolders })
}

fn is_fixed(path: &str) -> bool {
    let url = format!("http://h{path}");
    Name::of(url.as_bytes()).is_some_and(Name::is_fixed) && !is_moving(url.as_bytes())
}

fn fixed_paths() -> Vec<String> {
    let hex = |digits| "0f".repeat(32)[..digits].to_owned();
    let guid = "0a1b2c3d-0a1b-0a1b-0a1b-0a1b2c3d4e5f";
    let spelled = [
        "/debian/pool/main/g/gcc-12/libstdc%2b%2b6_12.2.0-14%7edeb12u1_amd64.deb",
        "/debian/pool/main/h/hello/hello_2.10.orig.tar.gz",
        "/9/BaseOS/x86_64/os/Packages/b/bash-5.1.8-9.el9.x86_64.rpm",
        "/alpine/v3.19/main/x86_64/musl-1.2.4-r2.apk",
        "/@babel/core/-/core-7.23.0-beta.1.tgz",
        "/maven2/org/x/concurrent-trees/2.6.1/concurrent-trees-2.6.1.jar",
        "/golang.org/x/net/@v/v0.19.0.zip",
        "/dl/go1.21.5.linux-amd64.tar.gz",
        "/static/js/main.3f2a9c1b.chunk.js",
        "/sdk/sdk-12.tar.gz?",
    ];
    let hashed = [
        format!("/packages/ab/cd/{}/numpy-1.26.2-cp311-cp311-manylinux_2_17_x86_64.whl", hex(60)),
        format!("/packages/ab/cd/{}/six-1.16.0rc1.tar.gz", hex(60)),
        format!("/v2/library/nginx/blobs/sha256:{}", hex(64)),
        format!("/registry-v2/docker/registry/v2/blobs/sha256/0f/{}/data?verify=1", hex(64)),
        format!("/depot/731/chunk/{}", hex(40)),
        format!("/c/msdownload/update/software/secu/2024/01/windows10.0-kb50-x64_{}.cab", hex(40)),
        format!("/filestreamingservice/files/{guid}?P1=1"),
        format!("/github-production-release-asset-2e65be/1234/{guid}?"),
    ];
    spelled.into_iter().map(str::to_owned).chain(hashed).collect()
}

#[test]
fn packages_and_versioned_files_have_fixed_names() {
    for path in fixed_paths() {
        assert!(is_fixed(&path), "{path}");
    }
}

#[test]
fn indexes_pages_and_moving_names_do_not() {
    let inbox = format!("/mail/users/inbox/{}", "0f".repeat(32));
    let manifest = format!("/v2/library/nginx/manifests/sha256:{}", "0f".repeat(32));
    let paths = "/ /avatar.png /invoice/123.pdf /invoice/invoice-123.pdf /page-2.html /v1/user-7.json \
        /debian/dists/stable/main/source/Sources.xz /debian/dists/stable/InRelease /a.b|c \
        /9/repodata/repomd.xml /alpine/v3.19/main/x86_64/APKINDEX.tar.gz /simple/numpy/ /lodash \
        /sdk/sdk-latest.tar.gz /sdk/sdk-latest-x86_64.tar.gz /latest/sdk-1.2.tar.gz /a.js?v=1.2.js \
        /tool-linux-64.tar.gz /app/1.0-SNAPSHOT/app-1.0-SNAPSHOT.jar /epel-release-latest-9.noarch.rpm \
        /direct/google-chrome-stable_current_amd64.deb /trustedr/en/authrootstl.cab /cgi-bin/a-1.zip";
    for path in paths.split(' ').chain([&*inbox, &manifest]) {
        assert!(!is_fixed(path), "{path}");
    }
    assert_eq!((Name::of(b"http://a-1.zip"), Name::of(b"ftp://h/a-1.zip")), (None, None));
}

#[test]
fn each_spelling_of_a_pattern_matches_its_files() {
    let regex = |pattern: &str| regex::Regex::new(pattern).unwrap();
    for url in fixed_paths().iter().map(|path| format!("http://h{path}")) {
        let files = files(&url).unwrap();
        let pattern = &Pattern::all_of([&files])[0];
        assert!(regex(&pattern.exact()).is_match(&url), "{url}");
        assert!(regex(&pattern.covering()).is_match(&url), "{url}");
        let (rule, input) = (pattern.rule("id/"), format!("{url} -/- - GET"));
        let groups = regex(rule.split('\t').next().unwrap()).captures(&input).expect(&url);
        let path = url.split('?').next().unwrap().strip_prefix(&files.folder);
        assert_eq!((groups.len(), Some(&groups[1])), (2, path));
    }
}

#[test]
fn a_pattern_is_no_wider_than_its_files_and_a_guard_is_wider() {
    let files = ["js", "css"].map(|it| files(&format!("http://a.b/static/x-1.{it}")).unwrap());
    let [pattern] = &Pattern::all_of(&files)[..] else { panic!("one pattern has both") };
    let [exact, covering] =
        [pattern.exact(), pattern.covering()].map(|it| regex::Regex::new(&it).unwrap());
    assert!(exact.is_match("http://a.b/static/y-2.css"));
    for path in
        ["/x-1.js", "/static/me.js", "/static/u/x-1.js", "/static/x-1.png", "/static/?x-1.js"]
    {
        assert!(!exact.is_match(&format!("http://a.b{path}")), "{path}");
    }
    for path in ["a%3Fx-1.js", "..%2Fme%2Fx-1.js", "%2b-1.js"] {
        let (url, mut decoded) = (format!("http://a.b/static/{path}"), Vec::new());
        url::decode(url.as_bytes(), |_| true, &mut decoded);
        assert!(exact.is_match(&url) && covering.is_match(str::from_utf8(&decoded).unwrap()));
    }
}

#[test]
fn text_that_could_change_a_lines_meaning_is_not_plain() {
    assert!(is_plain(b"http://a-1.example:8080/~pub/c++/"));
    for text in ["", "-i", ".org", "a b", "a\"b", "a#", "a$1", "a\\", "a|b", "a%41", "a\n"] {
        assert!(!is_plain(text.as_bytes()), "{text:?}");
    }
}
