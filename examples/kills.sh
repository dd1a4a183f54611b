#!/bin/sh
# Kills the daemon with SIGKILL 200 times (or $1 times) while logs are written, renamed, truncated
# and compressed, and requires its final counters to equal those of a replay of the whole logs.
set -eu
cd "$(dirname "$0")/.."
KILLS="${1:-200}" exec cargo test --test it run::kills -- --nocapture
