common_sources += files('decimal.c', 'text.c', 'wrap.c')
