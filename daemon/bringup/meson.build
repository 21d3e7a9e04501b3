daemon_sources += files('calibrate.c', 'calibration.c', 'draft.c', 'findings.c', 'probe.c', 'search.c')
