daemon_sources += files('line_table.c', 'lines.c', 'warnings.c')
