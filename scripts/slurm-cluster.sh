#!/usr/bin/env bash
# Starts a real one-node SLURM on loopback, in a temporary folder that becomes the current one. It ends with the
# script that sources this file. It needs root.

work=$(mktemp -d)
chmod 755 "$work"
cd "$work" || exit 1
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
NodeName=$host NodeAddr=127.0.0.1 CPUs=48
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
