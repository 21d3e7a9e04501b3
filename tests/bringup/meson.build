suites += {'bringup': files('afe_probe.c', 'bringup_fixture.c', 'calibrate.c', 'probe.c', 'setup.c')}
