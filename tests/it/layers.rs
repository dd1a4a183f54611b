//! The layers of docs/architecture.md: a module uses only those above it, and the core is pure.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// A module may use only the modules on the lines above its own.
const LAYERS: &[&[&str]] = &[
    &["collections", "units"],
    &["cache"],
    &["workload"],
    &["policy"],
    &["engine"],
    &["live"],
    &["forecast"],
    &["tail", "history"],
    &["squid"],
    &["ingest"],
    &["diagnosis"],
    &["analysis"],
    &["config", "advice"],
    &["report"],
    &["daemon"],
    &["cli"],
    &["fuzz"],
];

/// The same within `squid`, for the parts that the rest of it builds on.
const SQUID_LAYERS: &[&str] =
    &["shared", "regex", "syntax", "profile", "layout", "log", "conf", "model"];

/// The lowest module of the pure core.
const LAST_PURE: &str = "forecast";

/// The ways to a file, a socket, a clock or another process. `std::io`'s traits are not among them:
/// the core saves itself to any writer.
const IMPURE: &str = "std::fs std::net std::os std::process std::env std::io::stdin std::io::stdout \
    std::io::stderr std::thread::sleep std::time::Instant std::time::SystemTime \
    std::time::UNIX_EPOCH std::path jiff::Timestamp::now jiff::Zoned::now tokio hyper hyper_util nix \
    notify glob tempfile signal_hook sd_notify libc";

/// The one exception: it tells the kernel how to back memory.
const MAY_USE_LIBC: &str = "collections::pages";

/// The code of one module, less its tests.
#[derive(Default)]
struct Code {
    /// Each path that it names, with the line. Those in this crate start with `crate`.
    paths: Vec<(Vec<String>, usize)>,
    /// The modules that it declares in other files.
    children: Vec<Vec<String>>,
}

fn is_punct(token: Option<&TokenTree>, wanted: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == wanted)
}

fn group(token: Option<&TokenTree>, delimiter: Delimiter) -> Option<TokenStream> {
    match token? {
        TokenTree::Group(group) if group.delimiter() == delimiter => Some(group.stream()),
        _ => None,
    }
}

fn starts_with_colons(tokens: &[TokenTree]) -> bool {
    matches!(tokens, [TokenTree::Punct(first), ..] if first.spacing() == proc_macro2::Spacing::Joint)
        && is_punct(tokens.first(), ':')
        && is_punct(tokens.get(1), ':')
}

/// Takes `a::b` or `a::{b, c::d}` off the front of `tokens`, and returns each whole path.
fn take_paths(tokens: &mut &[TokenTree], prefix: &[String]) -> Vec<Vec<String>> {
    let mut path = prefix.to_vec();
    loop {
        if let Some(list) = group(tokens.first(), Delimiter::Brace) {
            *tokens = &tokens[1..];
            let list = Vec::from_iter(list);
            let items = list.split(|token| is_punct(Some(token), ','));
            let items = items.filter(|item| !item.is_empty());
            return items.flat_map(|mut item| take_paths(&mut item, &path)).collect();
        }
        match tokens.first() {
            Some(TokenTree::Ident(name)) if name == "self" && !path.is_empty() => {}
            Some(TokenTree::Ident(name)) => path.push(name.to_string()),
            star if is_punct(star, '*') => path.push("*".to_owned()),
            _ => return vec![path],
        }
        *tokens = &tokens[1..];
        if !starts_with_colons(tokens) {
            return vec![path];
        }
        *tokens = &tokens[2..];
    }
}

/// Takes `#[cfg(test)]` and the item, field or statement that it marks, if `tokens` starts so.
fn skip_test_code(tokens: &mut &[TokenTree]) -> bool {
    let attribute = group(tokens.get(1), Delimiter::Bracket).map(|inner| inner.to_string());
    if !is_punct(tokens.first(), '#')
        || attribute.is_none_or(|text| text.replace(' ', "") != "cfg(test)")
    {
        return false;
    }
    // An item ends at a semicolon or its body, and a field at a comma.
    let mut is_item = false;
    let last = tokens.iter().position(|token| {
        let keywords = ["fn", "impl", "struct", "enum", "trait", "type", "const", "static", "let"];
        is_item |= matches!(token, TokenTree::Ident(word) if keywords.iter().any(|k| word == k));
        is_punct(Some(token), ';')
            || group(Some(token), Delimiter::Brace).is_some()
            || (!is_item && is_punct(Some(token), ','))
    });
    *tokens = last.map_or(&[], |last| &tokens[last + 1..]);
    true
}

/// Rewrites a path that starts with `self` or `super` so that it starts with `crate`.
fn resolve(path: Vec<String>, module: &[String]) -> Vec<String> {
    let relative = path.iter().take_while(|name| ["self", "super"].contains(&name.as_str()));
    let (skipped, up) =
        (relative.clone().count(), relative.filter(|&name| name == "super").count());
    if skipped == 0 {
        return path;
    }
    [&["crate".to_owned()], &module[..module.len().saturating_sub(up)], &path[skipped..]].concat()
}

fn scan(stream: TokenStream, module: &[String], code: &mut Code) {
    let all = Vec::from_iter(stream);
    let mut tokens = &all[..];
    while let [first, rest @ ..] = tokens {
        if skip_test_code(&mut tokens) {
            continue;
        }
        match (first, rest) {
            (TokenTree::Ident(word), [TokenTree::Ident(name), body, rest @ ..])
                if word == "mod" =>
            {
                let child = [module, &[name.to_string()]].concat();
                match group(Some(body), Delimiter::Brace) {
                    Some(body) => scan(body, &child, code),
                    None => code.children.push(child),
                }
                tokens = rest;
            }
            (TokenTree::Ident(word), _) if word == "use" => {
                tokens = if starts_with_colons(rest) { &rest[2..] } else { rest };
                let paths = take_paths(&mut tokens, &[]).into_iter();
                code.paths
                    .extend(paths.map(|path| (resolve(path, module), word.span().start().line)));
            }
            (TokenTree::Ident(word), _) if starts_with_colons(rest) => {
                let paths = take_paths(&mut tokens, &[]).into_iter();
                code.paths
                    .extend(paths.map(|path| (resolve(path, module), word.span().start().line)));
            }
            _ => {
                match first {
                    TokenTree::Group(inner) => scan(inner.stream(), module, code),
                    // serde's attributes name functions in strings.
                    TokenTree::Literal(text) if text.to_string().starts_with("\"crate::") => {
                        let path = text.to_string();
                        let path = path.trim_matches('"').split("::").map(str::to_owned).collect();
                        code.paths.push((path, text.span().start().line));
                    }
                    _ => {}
                }
                tokens = rest;
            }
        }
    }
}

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|line| line.contains(&module))
}

/// Why the code in `module` may not name `path`, if it may not.
fn fault(module: &[String], path: &[String]) -> Option<String> {
    let own = module.first()?;
    let (own_layer, text) = (layer(own)?, path.join("::"));
    if let ([_, part, ..], [root, squid, used, ..]) = (module, path)
        && [own, root, squid] == ["squid", "crate", "squid"]
    {
        let rank = |part| SQUID_LAYERS.iter().position(|it| it == part).unwrap_or(usize::MAX);
        return (rank(used) > rank(part))
            .then(|| format!("squid::{part} uses {text}, which is not above it"));
    }
    if let [root, used, ..] = path
        && root == "crate"
    {
        // What lib.rs exports is in no layer, and must be named where it is defined.
        let is_above = layer(used).is_some_and(|used| used < own_layer);
        return (used != own && !is_above)
            .then(|| format!("{own} uses {text}, which is not above it"));
    }
    let glob_root = text.strip_suffix('*');
    let is_impure = IMPURE.split_whitespace().any(|way| {
        format!("{text}::").starts_with(&format!("{way}::"))
            || glob_root.is_some_and(|root| way.starts_with(root))
    });
    // A clock may also be reached through an imported module: `time::Instant::now()`.
    let reads_clock =
        path.len() > 1 && path.ends_with(&["now".to_owned()]) && path[0] != "Contents";
    let is_excepted = module.join("::") == MAY_USE_LIBC && path.first()? == "libc";
    (Some(own_layer) <= layer(LAST_PURE) && (is_impure || reads_clock) && !is_excepted)
        .then(|| format!("{own} is in the pure core, and uses {text}"))
}

/// Every fault in the crate whose lib.rs is in `src`, and the files that were read.
fn faults(src: &Path) -> (BTreeSet<String>, Vec<PathBuf>) {
    let (mut faults, mut files, mut due) = (BTreeSet::new(), Vec::new(), vec![Vec::new()]);
    while let Some(module) = due.pop() {
        let name = module.join("/");
        let choices = [format!("{name}.rs"), format!("{name}/mod.rs")];
        let file = match &module[..] {
            [] => "lib.rs",
            _ => choices.iter().find(|file| src.join(file).exists()).expect(&name),
        };
        if module.len() == 1 && layer(&name).is_none() {
            faults.insert(format!("{file}: {name} is in no layer"));
        }
        let mut code = Code::default();
        scan(fs::read_to_string(src.join(file)).unwrap().parse().unwrap(), &module, &mut code);
        for (path, line) in code.paths {
            faults.extend(fault(&module, &path).map(|fault| format!("{file}:{line}: {fault}")));
        }
        due.extend(code.children);
        files.push(file.into());
    }
    (faults, files)
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn each_module_uses_only_those_above_it_and_the_core_is_pure() {
    let (faults, files) = faults(&root().join("src"));
    assert!(files.contains(&"policy/eviction/basic/lru.rs".into()), "it read only {files:?}");
    assert!(faults.is_empty(), "\n{}\n", Vec::from_iter(faults).join("\n"));
}

#[test]
fn the_architecture_page_has_the_same_layers() {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("Layers")).unwrap();
    let cells = section.lines().filter_map(|row| row.strip_prefix("| `")?.split(" |").next());
    let drawn: Vec<String> = cells.map(|cell| cell.replace('`', "")).collect();
    assert_eq!(drawn, Vec::from_iter(LAYERS.iter().map(|line| line.join(", "))));
}

/// The faults of a small crate with this code in `cache/inner.rs`.
fn faults_of(code: &str) -> Vec<String> {
    let src = tempfile::tempdir().unwrap();
    fs::create_dir(src.path().join("cache")).unwrap();
    let cache = "mod inner; #[cfg(test)] mod tests;";
    for (file, text) in
        [("lib.rs", "mod cache;"), ("cache/mod.rs", cache), ("cache/inner.rs", code)]
    {
        fs::write(src.path().join(file), text).unwrap();
    }
    Vec::from_iter(faults(src.path()).0)
}

#[test]
fn every_spelling_of_a_wrong_use_is_found() {
    for code in [
        "use crate::engine::Engine;",
        "use crate::engine as motor;",
        "use crate::{units::KB, engine::{self}};",
        "use {crate::engine, std::fmt};",
        "use super::super::engine::Engine;",
        "use super::{super::{units, engine}};",
        "use crate::*;",
        "use crate::Registry;",
        "fn f(x: crate::engine::Engine) {}",
        "fn f() { assert!(crate::engine::is_on::<u8>()); }",
        "macro_rules! m { () => { $crate::engine::f() } }",
        "mod deeper { use super::super::super::engine; }",
        "struct S { #[serde(with = \"crate::engine::f\")] a: u8 }",
        "#[cfg(test)] use std::fmt; use crate::engine;",
        "#[cfg(test)] mod tests { const C: char = '{'; } use crate::engine;",
        "struct S { #[cfg(test)] a: u8, b: crate::engine::Engine }",
        "#[cfg(not(test))] use crate::engine;",
    ] {
        let faults = faults_of(code);
        assert!(matches!(&faults[..], [one] if one.contains("not above it")), "{code}: {faults:?}");
    }
    let beside = fault(&["advice".to_owned()], &["crate", "config"].map(str::to_owned));
    assert_eq!(beside.unwrap(), "advice uses crate::config, which is not above it");
}

#[test]
fn squids_log_conf_and_model_form_no_cycle() {
    let uses = |part: &str, used: &str| {
        fault(&["squid", part].map(str::to_owned), &["crate", "squid", used].map(str::to_owned))
    };
    assert_eq!(
        [uses("conf", "log"), uses("model", "conf"), uses("swap", "model")],
        [const { None }; 3]
    );
    for (part, used) in [("log", "conf"), ("conf", "model"), ("profile", "conf"), ("log", "swap")] {
        assert!(uses(part, used).is_some(), "{part} uses {used}");
    }
}

#[test]
fn files_sockets_clocks_and_tokio_are_found_in_the_core() {
    for code in [
        "use std::fs::File;",
        "use ::std::{fmt, net::TcpStream};",
        "use std::os::unix::net::UnixStream;",
        "use std::time::{Duration, Instant};",
        "use std::time::*;",
        "use std::time; fn f() { time::SystemTime::now(); }",
        "fn f() { tokio::spawn(g()); }",
        "fn f() { libc::open(); }",
    ] {
        let faults = faults_of(code);
        assert!(matches!(&faults[..], [one] if one.contains("pure core")), "{code}: {faults:?}");
    }
}

#[test]
fn tests_comments_and_modules_above_are_allowed() {
    let code = r#"
        //! See [`crate::engine`].
        use std::{io::Write, time::Duration};
        use crate::{cache::Slot, units::KB};
        use super::{super::collections::*, sibling};
        pub(crate) const TEXT: &str = "not std::fs"; // nor crate::engine
        #[cfg(test)] #[test] fn t<A, B>() { crate::engine::f(); }
        #[cfg(test)] mod tests { use std::fs; }
    "#;
    assert_eq!(faults_of(code), [""; 0]);
}

#[test]
fn a_new_top_level_module_must_be_given_a_layer() {
    let src = tempfile::tempdir().unwrap();
    fs::write(src.path().join("lib.rs"), "mod extra;").unwrap();
    fs::write(src.path().join("extra.rs"), "").unwrap();
    assert_eq!(Vec::from_iter(faults(src.path()).0), ["extra.rs: extra is in no layer"]);
}
