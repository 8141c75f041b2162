#!/bin/sh
# Leads a model's process group. It reads the model's process id, and when its input closes, it kills every process
# that the model started. The input closes however fitmpi dies. $1 is a line of the model's environment.
trap '' HUP INT TERM USR1 USR2
read -r model
read -r _

family() {
    echo "$1"
    # shellcheck disable=SC2013
    for child in $(cat /proc/"$1"/task/*/children); do family "$child"; done
}

# A process may have left the group, and its parent may be gone, but it seldom drops its environment too.
launchers=
for process in ${model:+$(family "$model")} $(grep -lzxF "$1" /proc/[0-9]*/environ | cut -d/ -f3); do
    read -r name <"/proc/$process/comm" || continue
    case $name in
    # These must have the time to end their ranks on other nodes.
    srun | mpirun* | mpiexec* | orterun | prterun) launchers="$launchers $process" ;;
    *) kill -s KILL "$process" ;;
    esac
done
# shellcheck disable=SC2086
launchers=$(printf '%s\n' $launchers | sort -u)
for process in $launchers; do kill -s TERM "$process"; done
waits=30
for process in $launchers; do
    while [ -e "/proc/$process/exe" ] && [ $((waits -= 1)) -gt 0 ]; do sleep 0.1; done
    [ ! -e "/proc/$process/exe" ] || kill -s KILL "$process"
done
kill -s KILL 0
