daemon_sources += files('cells.c', 'filter.c', 'gauge.c', 'memory.c', 'model.c', 'tables.c')
