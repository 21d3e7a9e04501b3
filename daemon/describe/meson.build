daemon_sources += files('describe.c')
