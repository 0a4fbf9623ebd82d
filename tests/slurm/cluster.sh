#!/bin/bash
# Runs a command beside a Slurm cluster of one node, which ends with it. Needs Debian and root.
set -euo pipefail

if [ "${1:-}" != --inside ]; then
  sudo=$([ "$(id -u)" = 0 ] || echo sudo)
  if [ "$(type -P slurmctld slurmd munged ip | wc -l)" != 4 ]; then
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
      slurm-wlm munge iproute2
  fi
  # Slurm's daemons listen on every interface, so they get a network that has loopback alone.
  exec $sudo unshare --net --uts --pid --kill-child --mount-proc "$0" --inside "$@"
fi
shift

hostname localhost
ip link set lo up
# With no address but 127.0.0.1, glibc takes the machine for one without IPv4.
ip address add 127.0.0.2/8 dev lo

home=$(mktemp -d)
trap 'rm -rf "$home"' EXIT
chmod 755 "$home"
mkdir "$home/state" "$home/spool"
mungekey --create --keyfile="$home/key"
munged --force --key-file="$home/key" --socket="$home/munge" --pid-file="$home/munge.pid" \
  --log-file="$home/munge.log" --seed-file="$home/seed"

export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge,cred_expire=10
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=2,batch_sched_delay=0
KillWait=120
MinJobAge=3600
# The node claims the cores and memory that the example scripts ask for.
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=65536
PartitionName=all Nodes=localhost Default=YES
CONF
slurmctld
slurmd
for _ in $(seq 60); do
  if [ "$(sinfo --noheader --format=%t)" = idle ]; then
    STAFFJAX_TEST_SLURM=1 "$@"
    exit
  fi
  sleep 1
done
tail "$home"/*.log >&2
exit 1
