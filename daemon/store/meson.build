daemon_sources += files('journal.c', 'recorder.c', 'timestamp.c')
daemon_dependencies += dependency('libsystemd')
