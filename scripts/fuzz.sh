#!/usr/bin/env bash
# Fuzzes the parsers: scripts/fuzz.sh [SECONDS for each, default 600] [TARGET, default all]
# The targets are the tests in src/fuzz/targets.rs. FITMPI_FUZZ_SEED repeats an earlier run.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"

setup_build
export FITMPI_FUZZ_SECONDS=${1:-600} FITMPI_FUZZ_SEED=${FITMPI_FUZZ_SEED:-$RANDOM}
echo "FITMPI_FUZZ_SEED=$FITMPI_FUZZ_SEED"
# A name that matches no test would pass.
if [ -n "${2:-}" ] && ! grep -q "^fn $2()" src/fuzz/targets.rs; then
    echo "There is no target $2 in src/fuzz/targets.rs." >&2
    exit 2
fi
cargo test --locked --lib "fuzz::targets::${2:-}" -- --show-output
