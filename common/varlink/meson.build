common_sources += files('connection.c', 'framing.c')
