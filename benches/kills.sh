#!/bin/sh
# Kills the daemon with SIGKILL 200 times (or $1 times), and checks that it loses no line.
#
# Meanwhile logs are written, renamed, truncated and compressed. The final counters must equal
# those of a replay of the whole logs.
set -eu
cd "$(dirname "$0")/.."
KILLS="${1:-200}" exec cargo test --test it run::kills -- --nocapture
