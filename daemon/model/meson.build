daemon_sources += files('warnings.c')
