daemon_sources += files('line_table.c', 'lines.c', 'warning_list.c')
