# shellcheck shell=bash
# The secondary's line may blow a fuse, so nothing but its own rules may move it.

config <<END
$(plain_gates 17 27)
secondary = { profile = "CM1261-GNB"; charge = { chip = "rig"; line = 20; drive = "push_pull"; }; };
END
start_world "$CONFIG"
check "the service starts" systemctl start bmsd
check "the gates turn on" soon levels '0?1' 17 27
signal KILL
check "after SIGKILL they go off and come back" soon levels '0?101' 17 27
check "the service stops" systemctl stop bmsd
check "gates-off succeeds" bmsd gates-off
plain_gates 20 27 | config
check "gates-off succeeds with a config that calls that line a gate" bmsd gates-off
check "the secondary's line permitted throughout" stays 1 levels 1 20
