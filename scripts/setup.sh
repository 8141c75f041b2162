#!/usr/bin/env bash
# Functions that install what is missing. The other scripts source this file.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit 1
export PATH="$PATH:$HOME/.cargo/bin"
if [ "$(id -u)" -eq 0 ]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi

has() { command -v "$1" >/dev/null 2>&1; }
missing=()

# need PACKAGES COMMAND...: notes the Debian packages if the command fails.
need() {
    local packages
    read -ra packages <<<"$1"
    shift
    "$@" >/dev/null 2>&1 || missing+=("${packages[@]}")
}

install_missing() {
    [ "${#missing[@]}" -gt 0 ] || return 0
    local as_root=(env DEBIAN_FRONTEND=noninteractive)
    [ "$(id -u)" -eq 0 ] || as_root=(sudo "${as_root[@]}")
    if has apt-get && "${as_root[@]}" true 2>/dev/null; then
        "${as_root[@]}" apt-get update -q
        "${as_root[@]}" apt-get install -qy --no-install-recommends "${missing[@]}"
        missing=()
        return
    fi
    cat >&2 <<END
Some things are missing, and cannot be installed without root and apt-get.
On Debian or Ubuntu, ask for these packages:
    ${missing[*]}
On a cluster, load modules for a C compiler, MPI, HDF5 (1.10.7 or later) and libclang, such as:
    module load gcc openmpi hdf5 llvm
If HDF5 or libclang is still not found, set HDF5_DIR or LIBCLANG_PATH to its folder.
END
    exit 1
}

has_hdf5() { [ -n "${HDF5_DIR:-}" ] || pkg-config --exists hdf5; }
has_libclang() {
    local folder
    [ -z "${LIBCLANG_PATH:-}" ] || return 0
    for folder in /usr/lib/llvm-*/lib /usr/lib64 /usr/lib $(llvm-config --libdir 2>/dev/null); do
        compgen -G "$folder/libclang.so*" >/dev/null && return 0
    done
    return 1
}
has_new_rust() { [ "$(rustc --version 2>/dev/null | cut -d. -f2)" -ge 89 ] 2>/dev/null; }

setup_build() {
    need build-essential has cc
    need pkg-config has pkg-config
    need "libopenmpi-dev openmpi-bin" has "${MPICC:-mpicc}"
    need libhdf5-dev has_hdf5
    need libclang-dev has_libclang
    has_new_rust || has rustup || need "curl ca-certificates" has curl
    install_missing
    if ! has_new_rust; then
        # Distributions ship an older Rust. rustup installs into the home folder, and needs no root.
        has rustup || curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path
        export PATH="$HOME/.cargo/bin:$PATH" RUSTUP_TOOLCHAIN=stable
        rustup toolchain install stable
    fi
}

setup_python() {
    need "python3 python3-venv" python3 -c 'import ensurepip'
    install_missing
    if ! cmp -s scripts/requirements.txt .venv/requirements.txt; then
        python3 -m venv .venv
        .venv/bin/pip install -q -r scripts/requirements.txt
        cp scripts/requirements.txt .venv/
    fi
    export FITMPI_PYTHON="$PWD/.venv/bin/python"
}

setup_slurm() {
    export PATH="$PATH:/usr/sbin"
    need "slurmctld slurmd slurm-client libpmix-dev" has slurmctld
    need munge has munged
    install_missing
}
