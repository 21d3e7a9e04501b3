daemon_sources += files('accumulator.c', 'cell_health.c', 'monitor.c', 'poweroff.c', 'warnings.c')
