daemon_sources += files('cell_health.c', 'monitor.c', 'poweroff.c', 'tally.c', 'warnings.c')
