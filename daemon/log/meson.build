daemon_sources += files('describe.c', 'describe_output.c', 'journal.c', 'logger.c', 'timestamp.c')
daemon_dependencies += dependency('libsystemd')
