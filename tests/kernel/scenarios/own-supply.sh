# shellcheck shell=bash
# A host that is fed by its own pack is down before the discharge gate opens. This one powers the guest off.

config /etc/bmsd/own.conf <<END
$(plain_gates 17 27)
host = { fed_by_pack = true; poweroff_v = 3.3; };
END
sed -i 's/cells = 6;/& chemistry = "nmc"; capacity_ah = 100;/' /etc/bmsd/own.conf
start_world /etc/bmsd/own.conf
export SOCKET=/run/bmsd/own.sock
check "the service starts" systemctl start bmsd@own
check "both lines turn on" soon levels '0?1' 17 27
check "it stops" systemctl stop bmsd@own
check "a stop still opens the gates" soon levels '0?10' 17 27
check "it starts again" systemctl start bmsd@own
check "both lines turn on again" soon levels '0?101' 17 27

sim load_a=0.2 cell4_v=3.4
check "status warns of the low cell" soon status 'any(.warnings[]; test("will power off"))'
warned_us=$(date +%s%6N)
check "the host stays up" matches "$(property ActiveState shutdown.target)" '^inactive$'

sim cell4_v=3.25
check "the services are stopped" soon systemctl is-active shutdown.target
check "the disks are unmounted" soon systemctl is-active umount.target
check "the journal says why" journal_has 'powering the host off: cell 4' -u bmsd@own
begun_us=$(journalctl -o json -u bmsd-poweroff.service | jq -rs '.[0].__REALTIME_TIMESTAMP')
saved_us=$(stat -c %.6Y /var/lib/bmsd/own/bmsd.db | tr -d .)
check "the store was saved after the warning" test "$warned_us" -lt "$saved_us"
check "and before the power-off began" test "$saved_us" -lt "$begun_us"
check "both lines are still on" levels '0?101' 17 27
sim load_a=0 cell1_v=4.35
check "the pack is still protected" soon levels '0?1010' 17

cp /mnt/steps.sh /run
install -D /dev/stdin "$LAST_WORDS" <<'END'
#!/bin/bash
exec >/dev/ttyS1 2>&1
source /run/steps.sh
part=own-supply failed=0
order=$(dmesg | grep -oE 'Syncing filesystems|line 27 is .' | tail -n 3 | tr '\n' ,)
check "it is a power-off" matches "$1" '^poweroff$' || failed=1
check "the discharge line went off only after the sync" matches "$order" '^line 27 is 1,Syncing filesystems,line 27 is 0,$' || failed=1
check "both switches end up open" conducting 0 0 || failed=1
summarise "$failed"
END
