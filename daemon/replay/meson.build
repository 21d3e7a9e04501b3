daemon_sources += files('../describe/describe.c')
