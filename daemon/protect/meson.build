daemon_sources += files('conditions.c', 'evidence.c', 'fault.c', 'inverter.c', 'margins.c', 'parts.c', 'profile.c', 'rules.c')
