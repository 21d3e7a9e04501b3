daemon_sources += files('inverter.c', 'margins.c', 'stages.c', 'steady.c')
