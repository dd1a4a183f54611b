//! Text that every match of a pattern must hold, by which most patterns need never be tried.

use regex_syntax::hir::literal::Extractor;
use regex_syntax::hir::{Hir, HirKind};

/// In lower case. A match holds at least one of them.
pub(super) type Literals = Vec<Vec<u8>>;

/// How many parts of a pattern may add up to one literal.
const MAX_PARTS: usize = 8;

/// Each of the sets is required.
pub(super) fn required(pattern: &Hir) -> Vec<Literals> {
    match pattern.kind() {
        HirKind::Capture(group) => required(&group.sub),
        HirKind::Repetition(repeat) if repeat.min > 0 => required(&repeat.sub),
        HirKind::Alternation(branches) => {
            let each = branches.iter().map(|branch| rarest(required(branch)));
            Vec::from_iter(each.collect::<Option<Vec<_>>>().map(|each| each.concat()))
        }
        HirKind::Concat(parts) => {
            let from = |at: usize| Hir::concat(parts[at..parts.len().min(at + MAX_PARTS)].to_vec());
            let runs = (0..parts.len() - 1).filter_map(|at| starts(&from(at)));
            runs.chain(parts.iter().flat_map(required)).collect()
        }
        _ => Vec::from_iter(starts(pattern)),
    }
}

/// What a match starts with.
fn starts(pattern: &Hir) -> Option<Literals> {
    let found = Extractor::new().limit_class(4).limit_total(64).extract(pattern);
    let lower = found.literals()?.iter().map(|literal| literal.as_bytes().to_ascii_lowercase());
    Some(Vec::from_iter(lower)).filter(|literals| literals.iter().all(|it| !it.is_empty()))
}

/// The set that the fewest URLs are likely to hold.
pub(super) fn rarest(sets: Vec<Literals>) -> Option<Literals> {
    let telling_bytes = |literal: &Vec<u8>| {
        let usual: [&[u8]; 5] = [b"http", b"s:", b":", b"//", b"www."];
        usual.iter().fold(&literal[..], |rest, it| rest.strip_prefix(*it).unwrap_or(rest)).len()
    };
    let worth = |set: &Literals| set.iter().map(telling_bytes).min().map(|bytes| bytes.min(16));
    sets.into_iter().max_by_key(|set| (worth(set), std::cmp::Reverse(set.len())))
}

/// The literals, if holding one of them is all that the pattern asks.
pub(super) fn sufficient(pattern: &Hir) -> Option<Vec<Vec<u8>>> {
    let found = Extractor::new().extract(pattern);
    let is_whole = found.is_exact() && pattern.properties().look_set().is_empty();
    Some(found.literals().filter(|_| is_whole)?.iter().map(|it| it.as_bytes().to_vec()).collect())
}
