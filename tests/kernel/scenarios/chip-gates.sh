# shellcheck shell=bash
# A board with no GPIO at all, whose switches hang on the chip's own gates.

# With the chip's watchdog this slow, only gates-off can open them.
AFE='watchdog_s = 3600;' config <<<'gates = { wiring = "afe"; };'
start_world "$CONFIG"
check "the service starts" systemctl start bmsd
check "the pack conducts" soon conducting 1 1
check "gates-off beside a live daemon succeeds" bmsd gates-off
check "it left the chip alone" stays 1 conducting 1 1

rm "$CONFIG"
signal KILL
check "after SIGKILL with the config gone, both switches open" soon conducting 0 0
