//! The command line: one command a file.

mod ask;
mod check;
mod compare;
mod demo;
mod each;
pub(crate) mod helper;
mod logs;
mod manuals;
mod model;
mod policies;
mod replay;
mod run;
mod squid_conf;
mod when;
mod why;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::policy::registry::Registry;

/// What would another cache size or policy give your Squid? Find out from its logs, then steer it.
#[derive(Debug, Parser)]
#[command(name = "squid-lrv", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Follow Squid's logs, simulate the shadows, and answer on the socket and over HTTP
    Run(Box<run::Args>),
    /// Run the daemon on generated traffic, with nothing else installed
    Demo(demo::Args),
    /// Simulate other sizes and policies on finished logs or traces
    Replay(replay::Args),
    /// Say why one URL misses, from squid.conf, the logs and, if asked, the proxy
    Why(Box<why::Args>),
    /// Tell what a change of squid.conf did, apart from what the traffic did
    Compare(compare::Args),
    /// List the eviction policies and admission rules
    Policies(policies::Args),
    /// Fit a workload model to a log, or generate traffic from one
    #[command(subcommand)]
    Model(model::Command),
    /// Show what a running daemon has found
    Status(ask::Client),
    /// Ask the daemon whether Squid should store a URL
    Admit(ask::AdmitArgs),
    /// List what the live policy would evict next
    Victims(ask::VictimsArgs),
    /// Show what the daemon knows of a URL, and why it decides as it does
    Explain(ask::ExplainArgs),
    /// Try a set-up, and say what is wrong and how to fix it
    Check(Box<check::Args>),
    /// Print the lines to add to squid.conf
    SquidConf(squid_conf::Args),
    /// Answer Squid's questions about admission (Squid starts this itself)
    Helper(helper::Args),
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Manuals(manuals::Args),
}

/// Runs the command line of this process, with the policies in `registry`.
pub fn main(registry: Registry) -> ExitCode {
    let command = Cli::parse().command;
    log_to_standard_error();
    tune_allocator();
    let outcome = match command {
        Command::Manuals(args) => manuals::run(&args),
        Command::Demo(args) => demo::run(&args, &registry),
        Command::Run(args) => run::run(&args, &registry),
        Command::Replay(args) => replay::run(args, &registry),
        Command::Why(args) => why::run(*args),
        Command::Compare(args) => compare::run(args, &registry),
        Command::Policies(args) => policies::run(&args, &registry),
        Command::Model(command) => model::run(command),
        Command::Status(args) => ask::status(&args),
        Command::Admit(args) => ask::admit(&args),
        Command::Victims(args) => ask::victims(&args),
        Command::Explain(args) => ask::explain(&args),
        Command::Check(args) => check::run(*args, &registry),
        Command::SquidConf(args) => squid_conf::run(&args),
        Command::Helper(args) => {
            helper::run(args);
            Ok(())
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "squid-lrv: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// The journal and Squid's cache.log add the time themselves.
fn log_to_standard_error() {
    let format = tracing_subscriber::fmt().without_time().with_target(false);
    // A program that embeds us may have a subscriber of its own.
    let _ = format.log_internal_errors(false).with_writer(io::stderr).try_init();
}

/// Whether the reader of our output has had enough, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let is_bare = error.chain().count() == 1;
    is_bare
        && error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}

fn tune_allocator() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes two integers, and only tunes the allocator.
    unsafe {
        // Left alone, this threshold rises as large blocks are freed. Blocks below it grow by
        // copying, which takes twice the memory and delays answers; above it, by `mremap`.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 * 1024);
        // Each arena reserves 64 MB of address space, which counts against `ulimit -v`.
        libc::mallopt(libc::M_ARENA_MAX, 2);
    }
}
