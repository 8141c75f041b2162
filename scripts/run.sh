#!/usr/bin/env bash
# Installs what is missing, builds fitmpi, and fits an example under mpirun. Arguments go to fitmpi.
set -euo pipefail
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"

setup_build
cargo build --release --locked
# Open MPI refuses to start more ranks than there are cores, unless told to.
OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
    mpirun -n 2 target/release/fitmpi examples/peaks/peaks.toml "$@"
echo "The program is target/release/fitmpi."
