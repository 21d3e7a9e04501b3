daemon_sources += files('arguments.c', 'check.c', 'profiles.c', 'rule_view.c')
