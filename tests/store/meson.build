suites += {'store': files('../replay/replay_fixture.c', 'blackbox.c', 'files.c', 'history.c')}
