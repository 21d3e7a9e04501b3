daemon_sources += files('conditions.c', 'evidence.c', 'parts.c', 'profile.c', 'rules.c')
