//! Lines whose meaning is plain to us, but which Squid would refuse or take otherwise.

use crate::squid::syntax::{Directive, numbers};

const SIZES: [&str; 4] =
    ["cache_mem", "maximum_object_size", "maximum_object_size_in_memory", "minimum_object_size"];

/// With [`SIZES`], the directives whose misspelling would change a figure unnoticed.
const OTHERS: [&str; 13] = [
    "access_log",
    "cache_dir",
    "cache_replacement_policy",
    "cache_store_log",
    "cache_swap_high",
    "cache_swap_low",
    "collapsed_forwarding",
    "memory_replacement_policy",
    "range_offset_limit",
    "refresh_pattern",
    "store_id_program",
    "strip_query_terms",
    "workers",
];

/// What is wrong with this line, if anything.
pub(super) fn find(directive: &Directive) -> Option<String> {
    let name = directive.name.as_str();
    if SIZES.contains(&name) {
        let refused = numbers::size(&directive.args, 1).is_none() && directive.bytes().is_ok();
        refused.then(|| "Squid refuses this size: write a number, a blank, and KB, MB or GB".into())
    } else if name == "cache_dir" {
        ["max-size", "min-size"].into_iter().find_map(|option| {
            let (value, bytes) = (directive.option(option)?, directive.option_bytes(option)?);
            (value.contains(|c: char| c.is_ascii_alphabetic()))
                .then(|| format!("{option} takes no unit, so Squid reads it as {bytes} bytes"))
        })
    } else if name.ends_with("_replacement_policy") {
        let key = directive.args.get(1).filter(|_| directive.args[0] == "heap")?;
        let is_known = ["GDSF", "LFUDA", "LRU"].contains(&key.as_str());
        (!is_known).then(|| "Squid knows GDSF, LFUDA and LRU, and takes this as LRU".into())
    } else if OTHERS.contains(&name) {
        None
    } else {
        let lower = name.to_ascii_lowercase().replace('-', "_");
        let near = |known: &&str| strsim::osa_distance(&lower, known) <= 1;
        let known = SIZES.into_iter().chain(OTHERS).find(near);
        known.map(|known| format!("Squid does not know {name}: is it {known}?"))
    }
}
