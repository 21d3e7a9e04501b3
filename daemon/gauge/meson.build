daemon_sources += files('cells.c', 'filter.c', 'gauge.c', 'guess.c', 'memory.c', 'model.c', 'report.c', 'tables.c')
