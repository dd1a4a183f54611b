//! `policies`: the registry, for the terminal, for scripts, and as docs/policies.md.

use std::io::{self, Write};

use anyhow::{Result, bail};
use serde::Serialize;

use crate::policy::registry::{COMMON_PARAMS, Entry, Param, Place, Registry, Speed, suggestion};

const WIDTH: usize = 100;

const INTRODUCTION: &str = "\
An eviction policy chooses which object leaves a full cache, as Squid's `cache_replacement_policy` \
does. An admission rule decides whether an object that missed is stored at all. You name them as \
`[ADMISSION+]EVICTION`, and each part takes `:key=value` parameters: `lrv`, `delayed+lrv`, \
`gamma-lru:gamma=0.05`. Any admission rules can go before any eviction policy.

Squid itself has `lru`, `gdsf` and `lfuda`. Of the rest, try `auto` first, or `delayed+lru` to spare \
the disk. Most of the others are here for comparison.

Every policy runs in `replay`. One marked `shadow` can also be simulated in the daemon, and one marked \
`live` can steer Squid as well. A policy's cost is the average work for one request, where n is the \
number of objects in the cache.

Below, a resident is an object in the cache, a newcomer one that is about to be stored, and a victim \
one that is evicted. A one-timer is asked for only once. The URL cache remembers the requests for \
each object, even after its eviction. An object's age is the time since its last request. But in a \
sum such as age + count / size, whose lowest goes first, age is the cache's: it is the last victim's \
sum, and rises so that old popularity fades.

A fetch time is that of the object's last logged miss; without one it is 100 ms plus 1 ms for each \
KB. Expiry and Last-Modified come from store.log; without them objects never expire. The output \
says when a default stood in.";

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Describe only these, such as lrv or delayed+gdsf [default: all]
    #[arg(value_name = "POLICY")]
    names: Vec<String>,

    /// What to print
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum Format {
    /// A paragraph for each
    #[default]
    Text,
    /// A line for each
    Table,
    /// An array with an object for each
    Json,
    /// The reference page
    Markdown,
}

/// One entry of the registry. The field names are the JSON interface.
#[derive(Serialize)]
struct Description {
    name: &'static str,
    /// `eviction` or `admission`.
    kind: &'static str,
    idea: &'static str,
    paper: &'static str,
    parameters: Vec<Parameter>,
    cost: &'static str,
    /// The furthest place where it can run: `live`, `shadow` or `replay`.
    runs: &'static str,
    /// Why it can go no further; empty if it can be live.
    obstacle: &'static str,
    departures: &'static str,
}

#[derive(Serialize)]
struct Parameter {
    name: &'static str,
    default: &'static str,
    help: &'static str,
}

fn parameters(params: &[Param]) -> Vec<Parameter> {
    params.iter().map(|&Param { name, default, help }| Parameter { name, default, help }).collect()
}

impl Parameter {
    fn sentence(&self) -> String {
        format!("`{}`: {} (default {})", self.name, self.help, self.default)
    }
}

impl Description {
    fn of<T: ?Sized>(entry: &Entry<T>, kind: &'static str) -> Self {
        Self {
            name: entry.name,
            kind,
            idea: entry.idea,
            paper: entry.paper,
            parameters: parameters(entry.params),
            cost: match entry.speed {
                Speed::Constant => "O(1)",
                Speed::Logarithmic => "O(log n)",
            },
            runs: match entry.place {
                Place::Live => "live",
                Place::Shadow => "shadow",
                Place::Replay => "replay",
            },
            obstacle: entry.obstacle,
            departures: entry.departures,
        }
    }

    /// Each fact with its label, leaving out those that are empty.
    fn facts(&self) -> Vec<(&'static str, String)> {
        let live = match self.runs {
            "live" => "yes".to_owned(),
            "shadow" => format!("no, because {}", self.obstacle),
            _ => format!("no, and replay only, because {}", self.obstacle),
        };
        let mut facts =
            vec![("Source", self.paper.into()), ("Cost", self.cost.into()), ("Live", live)];
        facts.extend(self.parameters.iter().map(|parameter| ("Parameter", parameter.sentence())));
        facts.push(("Our choices", self.departures.into()));
        facts.retain(|(_, text)| !text.is_empty());
        facts
    }
}

pub(super) fn run(args: &Args, registry: &Registry) -> Result<()> {
    let mut all = describe(registry);
    let mut wanted = Vec::new();
    for text in args.names.iter().flat_map(|names| names.split(',')) {
        let name = |part: &str| part.split(':').next().unwrap_or_default().trim().to_lowercase();
        wanted.extend(text.split('+').map(name));
    }
    let names = || all.iter().map(|entry| entry.name);
    if let Some(typo) =
        wanted.iter().find(|typed| !names().any(|name| name.eq_ignore_ascii_case(typed)))
    {
        let nearest = suggestion(typo, names()).unwrap_or_default();
        bail!("there is no policy or admission rule {typo:?}; did you mean {nearest}?");
    }
    all.retain(|entry| wanted.is_empty() || wanted.contains(&entry.name.to_lowercase()));
    let page = match args.format {
        Format::Text => text(&all, wanted.is_empty()),
        Format::Table => table(&all),
        Format::Json => serde_json::to_string_pretty(&all)? + "\n",
        Format::Markdown => markdown(&all),
    };
    Ok(io::stdout().write_all(page.as_bytes())?)
}

fn describe(registry: &Registry) -> Vec<Description> {
    let eviction = registry.eviction.iter().map(|entry| Description::of(entry, "eviction"));
    let admission = registry.admission.iter().map(|entry| Description::of(entry, "admission"));
    eviction.chain(admission).collect()
}

/// Appends `text` after `lead`, wrapped, with later lines indented to match.
fn wrap(page: &mut String, lead: &str, text: &str) {
    let mut line = lead.to_owned();
    for word in text.split(' ') {
        if line.len() > lead.len() && line.len() + word.len() > WIDTH {
            *page += &format!("{}\n", line.trim_end());
            line = " ".repeat(lead.len());
        }
        line += &format!("{word} ");
    }
    *page += &format!("{}\n", line.trim_end());
}

fn introduction() -> String {
    let mut page = String::new();
    INTRODUCTION.lines().for_each(|paragraph| wrap(&mut page, "", paragraph));
    page += "\nEvery eviction policy can evict between watermarks, as in `lru:high=95:low=90`:\n\n";
    parameters(COMMON_PARAMS).iter().for_each(|common| wrap(&mut page, "- ", &common.sentence()));
    page
}

fn text(all: &[Description], introduced: bool) -> String {
    let mut page = if introduced { introduction() + "\n" } else { String::new() };
    for entry in all {
        let role = if entry.kind == "admission" { "+POLICY" } else { "" };
        page += &format!("{}{role}\n", entry.name);
        wrap(&mut page, "  ", entry.idea);
        for (label, fact) in entry.facts() {
            wrap(&mut page, &format!("  {label:13}"), &fact);
        }
        page.push('\n');
    }
    page.pop();
    page
}

fn table(all: &[Description]) -> String {
    let width = all.iter().map(|entry| entry.name.len()).fold(4, usize::max);
    let row = |[name, kind, cost, runs, idea]: [&str; 5]| {
        format!("{name:width$}  {kind:9}  {cost:8}  {runs:6}  {idea}\n")
    };
    let rows = all.iter().map(|entry| [entry.name, entry.kind, entry.cost, entry.runs, entry.idea]);
    [["name", "kind", "cost", "runs", "idea"]].into_iter().chain(rows).map(row).collect()
}

fn markdown(all: &[Description]) -> String {
    let mut page = format!(
        "# Policies\n\n<!-- Made by `squid-lrv policies --format markdown`. -->\n\n{}\n\
         [Ranking](ranking.md) compares them on real traces, and [the papers' claims](papers.md) are\n\
         tested on the same traces.\n\n\
         | name | cost | runs | idea |\n|---|---|---|---|\n",
        introduction()
    );
    for Description { name, cost, runs, idea, .. } in all {
        page += &format!("| [`{name}`](#{name}) | {cost} | {runs} | {idea} |\n");
    }
    for (kind, heading) in [("eviction", "Eviction policies"), ("admission", "Admission rules")] {
        page += &format!("\n## {heading}\n");
        for entry in all.iter().filter(|entry| entry.kind == kind) {
            page += &format!("\n### {}\n\n{}\n\n", entry.name, entry.idea);
            for (label, fact) in entry.facts() {
                wrap(&mut page, "- ", &format!("{label}: {fact}"));
            }
        }
    }
    page
}
