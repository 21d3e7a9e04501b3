daemon_sources += files('scenario.c', 'truth.c')
