scdoc = find_program('scdoc', native: true)

foreach page : ['bmsctl.1', 'bmsd.8', 'bmsd.conf.5']
  custom_target(
    page,
    input: page + '.scd',
    output: page,
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
  )
endforeach
