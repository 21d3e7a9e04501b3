daemon_sources += files('describe.c', 'journal.c', 'logger.c', 'timestamp.c')
daemon_dependencies += dependency('libsystemd')
