common_sources += files('decimal.c', 'text.c')
