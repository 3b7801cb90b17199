#!/bin/sh
# Runs a command with a private one-node Slurm on loopback, and stops it afterwards.
# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
set -eu
dir=$(mktemp -d)
daemons=
# shellcheck disable=SC2086
trap 'kill $daemons 2>/dev/null; wait; rm -rf "$dir"' EXIT
trap 'exit 130' INT TERM
chmod 755 "$dir"
host=$(hostname -s)
head -c 1024 /dev/urandom >"$dir/munge.key"
chmod 600 "$dir/munge.key"
export SLURM_CONF="$dir/slurm.conf"
cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
MaxArraySize=4
NodeName=$host NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
munged -F -f --key-file="$dir/munge.key" --socket="$dir/munge.socket" --pid-file="$dir/munged.pid" \
    --seed-file="$dir/munge.seed" >"$dir/munged.log" 2>&1 &
daemons=$!
sleep 1
for daemon in slurmctld slurmd; do
    "$daemon" -D >"$dir/$daemon.log" 2>&1 &
    daemons="$daemons $!"
done
tries=0
until [ "$(sinfo -h -o %t 2>/dev/null)" = idle ]; do
    tries=$((tries + 1))
    [ "$tries" -le 30 ] || { echo "Slurm did not start:" && tail "$dir"/*.log && exit 1; } >&2
    sleep 1
done
"$@"
