#!/usr/bin/env bash
# A real one-node SLURM on loopback, to try sweeps without a cluster. Needs root, and the Debian
# packages slurmctld, slurmd, slurm-client and munge.
#
#   scripts/local_slurm.sh start FOLDER && export SLURM_CONF=FOLDER/slurm.conf
#   scripts/local_slurm.sh stop FOLDER
set -euo pipefail

folder=$(realpath -m "${2:?usage: $0 start|stop FOLDER}")
export SLURM_CONF=$folder/slurm.conf

start() {
  mkdir -p "$folder/state" "$folder/spool"
  # Two free ports, so that a SLURM which is already running is left alone.
  read -r controller node < <(python3 -c '
import socket
sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in sockets))')
  cat >"$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller
SlurmdPort=$node
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MpiDefault=none
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=localhost Default=YES State=UP
CONF
  [ -e "$folder/munge.key" ] || mungekey --create --keyfile "$folder/munge.key"
  munged --force --key-file "$folder/munge.key" --socket "$folder/munge.socket" \
    --pid-file "$folder/munged.pid" --log-file "$folder/munged.log" --seed-file "$folder/munged.seed"
  slurmctld
  slurmd -N localhost
  for _ in $(seq 60); do
    [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && return
    sleep 0.5
  done
  echo "SLURM did not come up; see the logs in $folder" >&2
  stop
  return 1
}

stop() {
  scancel --partition=debug 2>/dev/null || true
  for daemon in slurmd slurmctld munged; do
    if [ -s "$folder/$daemon.pid" ]; then kill "$(cat "$folder/$daemon.pid")" 2>/dev/null || true; fi
  done
}

case $1 in
  start | stop) "$1" ;;
  *) echo "usage: $0 start|stop FOLDER" >&2 && exit 2 ;;
esac
