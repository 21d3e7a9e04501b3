daemon_sources += files('fault.c')
