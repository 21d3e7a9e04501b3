daemon_sources += files('accumulator.c', 'cell_health.c', 'charging.c', 'monitor.c', 'poweroff_policy.c', 'pack_warnings.c')
