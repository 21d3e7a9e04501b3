daemon_sources += files(
  'blackbox.c',
  'database.c',
  'explain.c',
  'history.c',
  'inbox.c',
  'journal.c',
  'ledger.c',
  'logbook.c',
  'recorder.c',
  'saved.c',
  'schema.c',
  'store.c',
  'tape.c',
  'timestamp.c',
)
daemon_dependencies += [dependency('libsystemd'), dependency('sqlite3')]
