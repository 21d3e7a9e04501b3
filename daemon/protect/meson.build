daemon_sources += files('conditions.c', 'evidence.c', 'fault.c', 'parts.c', 'profile.c', 'rules.c')
