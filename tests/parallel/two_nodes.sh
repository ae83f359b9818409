#!/usr/bin/env bash
# two_nodes.sh MPIEXEC ARGUMENTS...: run an MPICH job on two made-up nodes, with its ranks dealt to them in turn.
# Each has its own network, name and shared memory. One cable joins them, and neither reaches anything else.
set -eu
case $1 in
--on-first)
    shift
    unshare --net --uts --ipc --mount sleep 3600 &
    export SECOND=$!
    trap 'kill $SECOND' EXIT
    until [[ $(cat /proc/$SECOND/comm) == sleep ]]; do sleep 0.05; done
    ip link add cable type veth peer name cable netns $SECOND
    set_up='hostname $0; mount -t tmpfs tmpfs /dev/shm; mount -t sysfs sysfs /sys
        ip link set lo up; ip address add $1/24 dev cable; ip link set cable addrgenmode none up'
    sh -ec "$set_up" first 192.0.2.1
    nsenter -t $SECOND -n -u -i -m sh -ec "$set_up" second 192.0.2.2
    wait_for_link='until grep -qx up /sys/class/net/cable/operstate; do sleep 0.05; done'
    sh -c "$wait_for_link"
    nsenter -t $SECOND -n -m sh -c "$wait_for_link"
    export UCX_TLS=tcp,self FI_PROVIDER=tcp
    "$1" -launcher rsh -launcher-exec "$0" -iface cable -hosts 192.0.2.1,192.0.2.2 -ppn 1 "${@:2}"
    awk '/cable/ {print "bytes on the cable:", $2 + $10}' /proc/net/dev
    ;;
192.0.2.1) exec sh -c "${*:2}" ;;
192.0.2.2) exec nsenter -t "$SECOND" -n -u -i -m sh -c "${*:2}" ;;
*) exec unshare --net --uts --ipc --mount "$(realpath "$0")" --on-first "$@" ;;
esac
