#!/usr/bin/env bash
# A private Slurm cluster of one node, with its key, state and logs in a folder, listening on the loopback address only.
# usage: slurm-cluster.sh start FOLDER CONTROLLER_PORT NODE_PORT     then: export SLURM_CONF=FOLDER/slurm.conf
#        slurm-cluster.sh stop FOLDER
# It needs Debian's slurm-wlm and munge, and munge needs every folder above FOLDER to be searchable by all.
set -euo pipefail
PATH=$PATH:/usr/sbin
mkdir -p "$2"
folder=$(cd "$2" && pwd)
export SLURM_CONF=$folder/slurm.conf

# Whether a command succeeds within half a minute.
eventually() {
  local deadline=$((SECONDS + 30))
  until "$@"; do
    ((SECONDS < deadline)) || return 1
    sleep 0.2
  done
}

node_is_idle() { [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ]; }
queue_is_empty() { [ -z "$(squeue --noheader 2>/dev/null)" ]; }

# A process id counts only while its command line names this folder, since ids are reused.
is_running() { grep -qsaF "$folder" "/proc/$1/cmdline"; }
has_ended() { ! is_running "$1"; }

launch() {
  "$@" </dev/null >"$folder/$1.log" 2>&1 &
  echo $! >"$folder/$1.id"
}

stop() {
  local daemon id
  if [ -f "$folder/slurmctld.id" ] && is_running "$(<"$folder/slurmctld.id")"; then
    scancel --partition=main || true
    eventually queue_is_empty || true
  fi
  for daemon in slurmd slurmctld munged; do
    [ -f "$folder/$daemon.id" ] || continue
    id=$(<"$folder/$daemon.id")
    has_ended "$id" || kill "$id" || true
    eventually has_ended "$id" || kill -KILL "$id"
    rm "$folder/$daemon.id"
  done
}

start() {
  mkdir -p "$folder/state" "$folder/spool"
  chmod 755 "$folder"
  (umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")

  # The node claims eight processors whatever it has, so that the tasks of an array run at once.
  cat >"$SLURM_CONF" <<CONF
ClusterName=bayes
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=$1
SlurmdPort=$2
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=2
ReturnToService=2
NodeName=node NodeHostname=$(hostname -s) NodeAddr=127.0.0.1 CPUs=8 RealMemory=65536
PartitionName=main Nodes=node Default=YES State=UP
CONF

  trap 'tail -n 20 "$folder"/*.log >&2; stop' EXIT
  launch munged --foreground --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
    --pid-file="$folder/munged.pid" --seed-file="$folder/munged.seed"
  eventually test -S "$folder/munge.socket"
  launch slurmctld -D -f "$SLURM_CONF"
  launch slurmd -D -N node -f "$SLURM_CONF"
  eventually node_is_idle
  trap - EXIT
}

case $1 in
  start) start "$3" "$4" ;;
  stop) stop ;;
  *) echo "The first argument is start or stop." >&2 && exit 2 ;;
esac
