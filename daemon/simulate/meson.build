daemon_sources += files('scenario.c', 'simulate.c', 'truth.c', 'virtual_loop.c')
