daemon_sources += files('arguments.c')
