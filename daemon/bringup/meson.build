daemon_sources += files('bus_scan.c', 'calibration.c', 'config_template.c', 'probe_result.c')
