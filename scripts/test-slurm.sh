#!/usr/bin/env bash
# Starts a real one-node SLURM on loopback, and checks that jobs which outlive their one-minute
# limit are requeued, finish, and match an uninterrupted run bit for bit. It needs root.
#     scripts/test-slurm.sh PATH/TO/fitmpi
set -euo pipefail
fitmpi=$(realpath "$1")
# shellcheck source=scripts/setup.sh
. "$(dirname "$0")/setup.sh"
setup_slurm
setup_python

root=$PWD
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
export SLURM_CONF=$work/slurm.conf OMPI_MCA_btl=self,vader OMPI_MCA_hwloc_base_binding_policy=none
daemons=()
stop_cluster() {
    local status=$?
    [ "$status" -eq 0 ] || tail -n 30 ./*.out ./*.log
    scancel --partition=test 2>/dev/null || true
    for _ in $(seq 20); do [ -n "$(squeue -h 2>/dev/null)" ] || break; sleep 1; done
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
}
trap stop_cluster EXIT
trap 'exit 1' TERM INT
fail() { echo "FAILED: $*"; exit 1; }

host=$(hostname -s)
free_port() { python3 -c 'import socket; s = socket.socket(); s.bind(("127.0.0.1", 0)); print(s.getsockname()[1])'; }
mkdir state spool
cat >slurm.conf <<END
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
SlurmUser=root
AuthInfo=socket=$work/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
NodeName=$host NodeAddr=127.0.0.1 CPUs=16
PartitionName=test Nodes=$host Default=YES State=UP
END
head -c 128 /dev/urandom >munge.key
chmod 600 munge.key
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" 2>munge.log &
daemons+=($!)
for _ in $(seq 100); do [ -S munge.socket ] || sleep 0.1; done
slurmctld -D -c 2>/dev/null &
daemons+=($!)
slurmd -D -N "$host" 2>/dev/null &
daemons+=($!)
for _ in $(seq 120); do [ "$(sinfo -h -o %t 2>/dev/null)" = idle ] || sleep 0.5; done

# At 30 ms a call on three ranks, the fit takes about 70 s.
cc -O2 -shared -fPIC -o sleeper.so "$root/scripts/bench/sleeper.c" -lm
cat >model.toml <<END
[parameters]
b = { size = 3, value = 1, range = [-20, 20] }
[[experiment]]
library = "sleeper.so:sleeper"
END
options=(model.toml --seed=1 --chains=16 --burn=48 --steps=350)
SLEEP_SECONDS=0 "$fitmpi" "${options[@]}" --store=whole >whole.out 2>&1

declare -A jobs waited
submit() {
    local name=$1 seconds=$2 launcher=$3
    "$fitmpi" slurm "${options[@]}" --overwrite --store="$name" --launcher="$launcher" \
        -- --ntasks=3 --time=1 --output="$name.out" >"$name.sbatch"
    jobs[$name]=$(SLEEP_SECONDS=$seconds sbatch --parsable "$name.sbatch")
}
submit srun 0.03 srun
submit mpirun 0.03 mpirun
# One call outlasts this job, so it must give up.
submit hopeless 1000 srun

for _ in $(seq 900); do
    [ -n "$(squeue -h)" ] || break
    # A requeued job would otherwise wait two minutes. It does need a few seconds, or its new step
    # meets what the node has yet to clear away of the old one.
    for job in $(squeue -h -t PENDING -o %i); do
        waited[$job]=$((${waited[$job]:-0} + 1))
        [ "${waited[$job]}" -lt 12 ] || scontrol update jobid="$job" StartTime=now 2>/dev/null || true
    done
    sleep 1
done

for name in srun mpirun; do
    record=$(scontrol show job "${jobs[$name]}")
    [[ $record == *JobState=COMPLETED* ]] || fail "$name did not complete: $record"
    [[ $record != *Restarts=0* ]] || fail "$name was never requeued"
    grep -q "resuming" "$name.out" || fail "$name did not resume"
    "$FITMPI_PYTHON" - "$name" <<'END' || fail "$name differs from the uninterrupted run"
import json, sys, h5py
pieced, whole = (h5py.File(f"{store}/posterior.nc") for store in (sys.argv[1], "whole"))
for name in ("posterior/b[1]", "posterior/b[2]", "posterior/b[3]", "sample_stats/lp"):
    assert pieced[name].shape == (16, 350) and pieced[name][...].tobytes() == whole[name][...].tobytes()
assert json.load(open(f"{sys.argv[1]}/summary.json"))["ranks"] == 3
END
    echo "SLURM through $name: $(grep -o 'Restarts=[0-9]*' <<<"$record"), and the draws are bit-identical"
done
record=$(scontrol show job "${jobs[hopeless]}")
[[ $record == *JobState=FAILED* && $record == *Restarts=0* ]] || fail "a job with no progress went on: $record"
grep -q "no progress" hopeless.out || fail "a job with no progress did not say so"
echo "SLURM: a job that makes no progress is not requeued"
