common_sources += files('client.c', 'framing.c')
