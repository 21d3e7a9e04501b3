daemon_sources += files('inverter.c', 'margins.c')
