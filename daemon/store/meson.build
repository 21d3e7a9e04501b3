daemon_sources += files(
  'blackbox.c',
  'database.c',
  'event_log.c',
  'history.c',
  'inbox.c',
  'query.c',
  'schema.c',
  'serialize.c',
  'store.c',
  'trace.c',
  'writeback.c',
)
daemon_dependencies += dependency('sqlite3')
