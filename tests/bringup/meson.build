suites += {'bringup': files('calibrate.c', 'harness.c', 'probe.c', 'survey.c')}
