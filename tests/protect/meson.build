suites += {'protect': files('edges.c', 'parts.c', 'presets.c', 'properties.c', 'rules.c')}
